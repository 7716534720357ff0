package importer

import (
	"regexp"
	"slices"
	"strings"
)

// anyWord matches a text that has one of the patterns as a whole word. In a pattern, _ is a space.
func anyWord(patterns string) *regexp.Regexp {
	return regexp.MustCompile(`\b(?:` + strings.ReplaceAll(strings.Join(strings.Fields(patterns), "|"), "_", " ") + `)\b`)
}

// These match the result of words.
var (
	emailHeading = regexp.MustCompile(`^(?:(?:primary|customer|subscriber|contact|user|member|recipient|billing|your|adresse|direccion de|indirizzo) )?` +
		`(?:email|emailaddress|emailadres|emailadresse|mail|courriel|correo|correo electronico)(?: (?:address|addresses|adresse|adres|id|1))?$`)
	addressHeading = regexp.MustCompile(`^(?:subscriber|recipient|contact|address|emails|subscriber key)$`) // if it holds addresses
	idHeading      = regexp.MustCompile(`^(?:phone|phone number|mobile|mobile number|msisdn|username|login|member id|contact id)$`)

	// "Customer no" and "No of emails" count something.
	negation    = regexp.MustCompile(`\b(?:no|not|non|never|without|kein\w*|nicht|pas|sans|sin|geen|niet) (?:[^o]|o[^f]|of\w)`)
	negations   = anyWord(`no not non never without kein\w* nicht pas sans sin geen niet`)
	optOutWords = anyWord(`\w*unsub\w* \w*opt(?:ed)?out\w* donot\w+ do_not dnc dnd \w*b(?:lo|la)cklist\w* denylist\w* \w*suppress\w*
		withdr[ae]wn withdrawal revok\w* revocation objected objection complained no(?:e?mails?|marketing|newsletter)
		abgemeldet abmeld\w* widerr\w* werbesperre desinscri\w* desabonn\w* baja disiscri\w* uitgeschreven afgemeld`)
	// endingWords say no only with nothing else to apply to, as they have in "cancelled orders".
	endingWords = anyWord(`blocked banned complaint spam junk abuse exclu(?:de|ded|sion) declin\w* refus\w* reject\w* denied disabled? deactivated
		inactive deleted removed cancel\w* stop(?:ped)? muted? objects? withdraw`)
	endedThings = anyWord(`account campaigns? marked report(?:ed)?`)
	mailFormats = anyWord(`html\w* format feed alternate`)
	optInWords  = anyWord(`\w*opt(?:ed)?ins? consent\w* (?:re)?subscribed? subscriptions? subscriber accepts? accepted agreed? agrees allow\w* permissions?
		permitted granted grant given newsletters? marketing mailings? e?mailable contactable can_(?:email|contact) ok receives? wants?
		einwilligung zustimmung angemeldet werbung consentement abonne\w* consentimiento consenso nieuwsbrief toestemming`)
	agreement = regexp.MustCompile(`^(?:i |has |is |buyer |customer )?(?:accepts?|agree[sd]?|allows?|wants?|would like|subscribed? to|(?:optin|consents?) (?:to|for))\b` +
		`|\b(?:optin|consent)$`)
	dateWords   = anyWord(`at on date dated time timestamp datetime since ts datum am fecha`)
	statusWords = anyWord(`status state statut estado stato type`)
	// fillers change neither what a heading is about nor whether its true is a yes.
	fillers = anyWord(`i is has was be to for from of the a our my me in by via all and any as e?mails? list lists global contact contacted member customer user
		buyer address current send flag value yes true false y n gdpr news updates offers promo\w* communications? messages? weekly monthly daily
		information online customi[sz]ed utc gmt \d+ de d`)
	detailWords = anyWord(`ip id uuid url link token key hash code method source sources campaign form page level text version country city count total
		number no_of rate score rating owner name title reason frequency language opens? opened clicks? clicked sent delivered received replied
		bounces unsubscribes complaints soft emails_bounced send_date`)
	billingWords = anyWord(`plan tiers? paid paying stripe payments? revenue complimentary active_subscription`)
	bounceWords  = anyWord(`\w*bounced? bouncing clean_time cleaned nonsub\w* undeliverable invalid quarantined pending unconfirmed paused archived`)
	createdWords = regexp.MustCompile(`^(?:(?:date|time|contact|profile|customer|user) )*(?:created?|creation|added|add|joined|join|signup|registered|registration|start|` +
		`identified|erstellt|creation)(?: (?:at|on|am|date|time|timestamp|utc|gmt|\d+))*$|^(?:date|datum|timestamp|(?:customer|member) since)$`)
	changedWords  = anyWord(`updated? changed? modified upd geandert`)
	changeFillers = anyWord(`last profile`)
	// plainWords are of columns that say nothing of consent, whatever they hold.
	plainWords = anyWord(`id uuid name firstname lastname surname title notes? comments? remarks? tags? labels? groups? rating score ip phone address
		city country region zip postcode company gender birthday language locale timezone attributes email tax vip test admin staff guest
		customer orders? points? sales visits? spen[dt] purchases? sessions? reward\w* (?:gmt|dst)off verified_\w+ (?:list|profile)_\d+ preferences`)

	aboutMail = anyWord(`\w*e?mail\w* newsletters? marketing`)
)

// topics are what a yes or no can be about, other than marketing by e-mail.
var topics = []struct {
	name      string
	isChannel bool
	words     *regexp.Regexp
}{
	{"SMS", true, anyWord(`sms\w* mms texts? texting`)},
	{"WhatsApp", true, anyWord(`whatsapp`)},
	{"push messages", true, anyWord(`push`)},
	{"calls", true, anyWord(`(?:tele)?phone calls? mobile fax telemarketing donot(?:call|phone|fax)`)},
	{"post", true, anyWord(`post postal direct_mail letters? donotpostalmail`)},
	{"partners", false, anyWord(`partners? third_part\w+ sharing sell`)},
	{"tracking", false, anyWord(`track\w* cookies? analytics profiling ads advertising personali[sz]\w+`)},
	{"terms", false, anyWord(`terms tos privacy agb`)},
	{"service messages", false, anyWord(`transactional one_to_one customer_service abandoned_cart`)},
}

// topicOf returns "" for a text that is about e-mail, or about nothing in particular.
func topicOf(text string) string {
	for _, topic := range topics {
		if topic.words.MatchString(text) && (!topic.isChannel || !strings.Contains(text, "email")) {
			return topic.name
		}
	}
	return ""
}

// onlyKnownWords reports whether a heading has no word that could reverse its sense, as "newsletter_skipped" does.
func onlyKnownWords(text string, more ...*regexp.Regexp) bool {
	for _, known := range slices.Concat(more, []*regexp.Regexp{optInWords, dateWords, statusWords, fillers}) {
		text = known.ReplaceAllString(text, "")
	}
	return strings.TrimSpace(text) == ""
}

var (
	reasonWords  = anyWord(`reason grund`)
	doubleWords  = anyWord(`double_?optin doi verified ^gdpr$`)
	confirmWords = anyWord(`confirm\w* bestatigt activated`)
	enabledWords = anyWord(`active enabled aktiv actif valid`)
	yesOrNo      = strings.NewReplacer("yes no", "", "yes or no", "", "y n", "")
)

// suggestRole says what another system's column is, by its heading's words and by what its first rows hold.
func suggestRole(text string, holds contents) Role {
	text = strings.TrimSpace(yesOrNo.Replace(text))
	isDate := holds.dates || dateWords.MatchString(text) && !holds.booleans && !holds.statuses
	isNegated := negation.MatchString(strings.ReplaceAll(text, "do not", ""))
	isAboutConsent := optInWords.MatchString(text) || aboutMail.MatchString(text)
	saysNo := optOutWords.MatchString(text) || endingWords.MatchString(text) && onlyKnownWords(text, endingWords, endedThings, reasonWords, negations)
	switch {
	case createdWords.MatchString(text) && (isDate || holds.isEmpty()):
		return createdAt
	case changedWords.MatchString(text) && onlyKnownWords(text, changedWords, changeFillers) && (isDate || holds.isEmpty()):
		return changedAt
	case saysNo && reasonWords.MatchString(text):
		return optOutReason
	case bounceWords.MatchString(text) && reasonWords.MatchString(text):
		return bounced
	case detailWords.MatchString(text) && (!holds.booleans || holds.others || holds.digits):
		return byContents(holds, notRead)
	case saysNo && isNegated:
		return unsure
	case saysNo, isNegated && (isAboutConsent || strings.HasSuffix(text, " contact")) && onlyKnownWords(text, negations):
		return optOut
	case bounceWords.MatchString(text):
		return bounced
	case billingWords.MatchString(text):
		return byContents(holds, notRead)
	case isNegated, endingWords.MatchString(text):
		isPlain := plainWords.MatchString(text) && !isAboutConsent
		return byContents(holds, either(isPlain, notRead, either(!holds.others && (isAboutConsent || !isNegated), unsure, unknown)))
	case mailFormats.MatchString(text) && !optInWords.MatchString(text):
		return notRead
	case doubleWords.MatchString(text) && onlyKnownWords(text, doubleWords):
		return either(isDate, confirmedAt, doubleOptIn)
	case confirmWords.MatchString(text) && onlyKnownWords(text, confirmWords):
		return either(isDate, confirmedAt, either(holds.booleans || holds.statuses, confirmed, notRead))
	case enabledWords.MatchString(text) && onlyKnownWords(text, enabledWords) && !isDate:
		return either(optInWords.MatchString(text) || aboutMail.MatchString(text) && !strings.Contains(text, "valid"), optIn, enabled)
	case statusWords.MatchString(text):
		return statusRole(text, holds)
	case optInWords.MatchString(text), aboutMail.MatchString(text) && holds.booleans:
		return optInRole(text, holds, isDate)
	}
	return either(plainWords.MatchString(text), notRead, either(holds.refusals && !holds.dates, status, byContents(holds, unknown)))
}

func statusRole(text string, holds contents) Role {
	switch {
	case !onlyKnownWords(text):
		return byContents(holds, either(optInWords.MatchString(text) && (holds.statuses || holds.booleans), unsure, notRead))
	case holds.dates:
		return changedAt
	case strings.Contains(text, "type"):
		return either(holds.refusals || holds.endings || holds.statuses && (!holds.others || text == "subscriber type"), status, notRead)
	case optInWords.MatchString(text):
		return either(holds.booleans && !holds.others && !holds.statuses && !holds.digits, optIn, status)
	case strings.Contains(text, "state") && !holds.statuses: // part of an address
		return notRead
	}
	return status
}

func optInRole(text string, holds contents, isDate bool) Role {
	isPlain := onlyKnownWords(text, changeFillers) || agreement.MatchString(text)
	switch {
	case isPlain && isDate:
		return optInDate
	case isPlain:
		return optIn
	}
	return byContents(holds, either(holds.booleans || holds.statuses, unsure, unknown))
}

// byContents takes a column for a status if it holds nothing but status words, of which one is plainly about a subscription.
func byContents(holds contents, otherwise Role) Role {
	return either((holds.refusals || holds.subscriptions && otherwise != notRead) && !holds.others && !holds.dates, status, otherwise)
}

func either(condition bool, then, otherwise Role) Role {
	if condition {
		return then
	}
	return otherwise
}
