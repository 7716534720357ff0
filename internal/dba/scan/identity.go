package scan

import (
	"cmp"
	"slices"
	"strings"
)

// These tell the tables in which each row is a person of its own, and find the columns that name that person.

var (
	// partyTableWords name a table of people and firms alike, which the tables of each extend.
	partyTableWords = terms(`entity party partner principal actor account identity profile`)
	// dependantWords name people who are only on file because of another.
	dependantWords  = terms(`emergency dependent dependant kin nok beneficiary spouse relative guardian`)
	subscriberWords = terms(`subscriber recipient abonnent abonne suscriptor iscritto`)
	loginWords      = terms(`login username loginname userlogin benutzername gebruikersnaam nomutilisateur nombreusuario`)
	// addresseeWords leave an email address that of the row's person, though not of a person's row.
	addresseeWords = terms(`author sender from to recipient guest subscriber invitee invited billing buyer reporter requester visitor member lower`)

	// machineWords are people in one trade, and programs in another.
	machineWords = terms(`runner agent worker client consumer subscriber listener operator sender provider executor peer`)
	robotWords   = terms(`bot robot machine daemon`)
	// machineSigns are the words of a program's columns, and of its table's name.
	machineSigns = terms(`host hostname port pid heartbeat ping endpoint uri uris callback secret token executable os architecture queue oauth api ci`)
	// mappingWords make attr_firstname a setting that says where to find a name.
	mappingWords = terms(`attr attribute mapping placeholder show require required`)
)

// hasIdentity reports whether the rows say by themselves who someone is.
func (t *table) hasIdentity() bool {
	return t.ownEmail() != nil || t.has(func(c *column) bool {
		isName := c.shape == textual && len(c.words) == 1 && c.states(&bareName)
		return isName || identifiesPerson(c) || showsOwnName(c) || holdsPassword(c) || c.states(&fullName) || c.states(&birth) || c.sample.names() && !c.namesAnother()
	})
}

// isCalledPeople reports whether the table is one of people by its name, or because they sign in with it.
func (t *table) isCalledPeople() bool {
	return t.isParty || personWords.heads(t.head()) && t.topicByName() == people || t.ownEmail() != nil && t.has(holdsPassword)
}

// extends reports whether a link from rows that look like people says whose they are: those of a profile or a membership.
func (l link) extends() bool {
	t := l.from
	switch {
	case l.actor():
		return false
	case l.to.isParty && l.role == namesake && l.column.NotNull:
		return true
	case l.column.unique && l.to.topic == people: // without NOT NULL, some would be nobody
		return l.column.NotNull || l.to.isParty || !t.isCalledPeople() || !t.hasIdentity()
	case l.to.subject.cost >= staffCost && !t.mentions(l.to) && !dependantWords.anywhereIn(t.words), l.to.staff() && l.role != namesake:
		return false
	case t.isCalledPeople() && t.hasIdentity():
		return l.to.topic == people && l.role == namesake && (t.mentions(l.to) || dependantWords.anywhereIn(t.words)) && !t.has(holdsPassword)
	case t.isCalledPeople():
		return len(t.referrers) == 0 || l.to.topic == people && l.role == namesake && !l.to.staff()
	}
	return true
}

// mayBelongToOthers reports whether a table that looks like people has to wait for the subjects of the others.
func (t *table) mayBelongToOthers() bool {
	return slices.ContainsFunc(t.links, link.extends) || t.repeatsPeople() || t.pair != nil
}

// repeatsPeople recognises a list of sign-ups, whose email addresses are those of people in another table.
func (t *table) repeatsPeople() bool {
	switch {
	case t.ownEmail() == nil || t.has(holdsPassword) || t.staff() || len(t.referrers) > 0:
		return false
	case t.isSuppressionList():
		return true
	case t.overlap.sampled > 0:
		return t.overlap.isMost()
	}
	return subscriberWords.has(t.head()) || !t.isCalledPeople() && !t.has(func(c *column) bool { return c.states(&birth) })
}

// isMachine recognises build agents, API clients and the settings of a server.
func (t *table) isMachine() bool {
	words := nouns(t.words)
	if n := len(words); n > 0 && robotWords.has(words[n-1]) || n > 1 && accountWords.has(words[n-1]) && (robotWords.has(words[n-2]) || words[n-2] == "service" && singular(words[n-1]) == "account") {
		return true
	}
	if t.ownEmail() != nil || t.has(func(c *column) bool {
		return identifiesPerson(c) || showsPerson(c) || c.states(&birth) || c.states(&phone)
	}) {
		return false
	}
	hasWord := func(words ...string) bool {
		return t.has(func(c *column) bool {
			return slices.ContainsFunc(c.words, func(word string) bool { return slices.Contains(words, word) })
		})
	}
	hasSign := slices.ContainsFunc(t.words, machineSigns.lists) || t.has(func(c *column) bool {
		return slices.ContainsFunc(c.words, machineSigns.lists) || c.shape == textual && slices.Equal(c.words, []string{"version"})
	})
	isServer := hasWord("host", "hostname") && hasWord("port") || t.column("url") != nil && t.has(holdsPassword) && !accountWords.has(t.head())
	return machineWords.has(t.head()) && hasSign || isServer && !personWords.heads(t.head())
}

// standsForPeople recognises the table of parties that a table of people extends, row for row.
func (t *table) standsForPeople() bool {
	return partyTableWords.has(t.head()) && slices.ContainsFunc(t.referrers, func(l link) bool {
		return l.from.topic == people && l.role == namesake && (l.column.unique && (l.column.NotNull || !strings.HasPrefix(t.head(), "profile")) || t.ownLogin() != nil)
	})
}

// personID returns the column that tells the people of a table apart for good, or the nearest thing to it.
func (t *table) personID() *column {
	isKey := func(c *column) bool { return c.unique && !c.states(&nationalID) && !c.states(&credential) }
	for _, fits := range []func(*column) bool{
		func(c *column) bool { return c == t.primaryKey() && isKey(c) },
		// A part of a longer key may be unique all the same.
		func(c *column) bool {
			return c.key && !t.refersBy(c) && (c.Identity || strings.Contains(c.Default, "nextval(") || c.shape == identifier && t.isOwnID(c))
		},
		func(c *column) bool { return isKey(c) && c.NotNull && c != t.ownEmail() },
		func(c *column) bool { return len(t.Keys) == 0 && t.isOwnID(c) },
		func(c *column) bool { return c == t.ownEmail() },
		func(c *column) bool { return c.unique },
	} {
		if c := t.firstColumn(fits); c != nil {
			return c
		}
	}
	return nil
}

// isOwnID recognises id, and customer_id in customers.
func (t *table) isOwnID(c *column) bool {
	_, isID := withoutID(c.words)
	return isID && !slices.ContainsFunc(c.stem(), func(word string) bool { return !t.isCalled(word) }) &&
		(len(c.stem()) == 0 || strings.HasPrefix(t.head(), c.stem()[len(c.stem())-1]) || singular(t.head()) == c.stem()[len(c.stem())-1])
}

// ownEmail returns the column with the email address of the row's own person, a unique one if there is one.
func (t *table) ownEmail() *column {
	return t.emailColumn(func(word string) bool {
		return ownWords.has(word) || slices.ContainsFunc(t.words, func(own string) bool { return slices.Contains(singulars(own), word) })
	})
}

// emailColumn returns the best of the columns of email addresses whose names have only certain other words.
func (t *table) emailColumn(isAllowed func(word string) bool) (best *column) {
	for _, c := range t.columns {
		if c.shape != textual || strings.HasSuffix(c.TypeName, "]") || best != nil && (best.unique || !c.unique) {
			continue
		}
		found := emailWords.find(runsOf(c.words))
		isAddress := (slices.Contains(c.words, "address") || slices.Equal(c.words, []string{"recipient"})) &&
			!slices.ContainsFunc(c.words, func(word string) bool { return word != "address" && !isAllowed(word) }) &&
			(c.sample.mostly(&email) || c.sample.values == 0 && emailWords.anywhereIn(t.words) || c.sample.values == 1 && c.sample.shows(&email))
		if isAddress || found.letters > 0 && !c.surrogate() && !slices.Contains(c.words, "emails") && !slices.ContainsFunc(found.others(c.words), func(word string) bool { return !isAllowed(word) }) {
			best = c
		}
	}
	return best
}

// ownLogin returns the column with the name that someone signs in with.
func (t *table) ownLogin() *column {
	if c := t.firstColumn(func(c *column) bool { return c.isLogin() && (c.unique || len(c.words) == 1) }); c != nil {
		return c
	}
	if !t.has(holdsPassword) {
		return nil
	}
	return t.firstColumn(func(c *column) bool { return c.unique && c.shape == textual && slices.Equal(c.words, []string{"name"}) })
}

func (c *column) isLogin() bool {
	return c.shape == textual && !strings.HasSuffix(c.TypeName, "]") && loginWords.lists(strings.Join(c.words, ""))
}

// aliasColumn returns the column that names the person of a row which has no key of theirs.
func (t *table) aliasColumn() *column {
	if c := t.ownEmail(); c != nil {
		return c
	}
	if c := t.emailColumn(func(word string) bool { return addresseeWords.has(word) || ownWords.has(word) }); c != nil {
		return c
	}
	return t.firstColumn(func(c *column) bool {
		return t.isSuppressionList() && (c.sample.mostly(&email) || c.shape == textual && c.states(&phone)) ||
			t.topic != things && c.isLogin() && !t.has(holdsPassword)
	})
}

// holdsDetails recognises a table of addresses, accounts or cards.
func (t *table) holdsDetails() bool {
	return t.has(func(c *column) bool {
		return slices.ContainsFunc([]*kind{&postalAddress, &phone, &bankAccount, &cardNumber}, c.states)
	})
}

// userTables has the table that author_id and created_by most likely refer to: for each schema, and under "" for the others.
type userTables map[string]*table

func findUsers(tables []*table) userTables {
	bySchema := map[string][]*table{}
	for _, t := range tables {
		bySchema[t.Namespace] = append(bySchema[t.Namespace], t)
	}
	found := userTables{"": usersTable(tables)}
	for namespace, own := range bySchema {
		if t := usersTable(own); t != nil && userWords.has(t.head()) {
			found[namespace] = t
		}
	}
	return found
}

// of returns nil if there is none.
func (u userTables) of(t *table) *table { return cmp.Or(u[t.Namespace], u[""]) }

func usersTable(tables []*table) (best *table) {
	most := 0
	for _, t := range tables {
		isUsers, hasPassword, hasEmail := userWords.has(t.head()), t.has(holdsPassword), t.ownEmail() != nil
		isPeople := personWords.heads(t.head()) && (hasEmail || t.has(identifiesPerson)) || hasEmail && hasPassword
		isPeople = isPeople || isUsers && (len(nouns(t.words)) == 1 || t.hasIdentity())
		if t.primaryKey() == nil || !isPeople {
			continue
		}
		score := 1
		for _, isSign := range []bool{isUsers, isUsers, hasPassword, hasPassword, hasEmail, len(nouns(t.words)) == 1} {
			if isSign {
				score++
			}
		}
		if score > most {
			best, most = t, score
		}
	}
	return best
}
