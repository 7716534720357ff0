package erasure

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/consent/people"
	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/consent/subjectrows"
	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// person is whom a request is for.
type person struct {
	subjectrows.Subject
	names    store.Names
	warnings []string
}

// identifier works out a request's person.
type identifier struct {
	q         people.Querier
	snapshot  *catalog.Snapshot
	directory people.Directory
	person    person
}

func identify(ctx context.Context, q people.Querier, snapshot *catalog.Snapshot, request store.ErasureRequest) (person, error) {
	i := &identifier{q: q, snapshot: snapshot, directory: people.Of(snapshot)}
	if err := i.checkKinds(ctx, request.SubjectID); err != nil {
		return person{}, err
	}
	if !i.directory.HasPeople() {
		i.person.ID, i.person.names.IDs = request.SubjectID, []string{request.SubjectID}
		if i.person.IsAddress = strings.Contains(request.SubjectID, "@"); i.person.IsAddress {
			i.person.names.Aliases = []string{request.SubjectID}
		}
		return i.person, nil
	}
	err := i.resolve(ctx, request)
	if err == nil {
		i.person.People, err = i.kind().Name, i.collectNames(ctx)
	}
	return i.person, err
}

func (i *identifier) warn(format string, args ...any) {
	addOnce(&i.person.warnings, fmt.Sprintf(format, args...))
}

func (i *identifier) texts(ctx context.Context, sql string, args ...any) ([]string, error) {
	rows, _ := i.q.Query(ctx, sql, args...) // rows carries the error too
	texts, err := pgx.CollectRows(rows, pgx.RowTo[string])
	return texts, people.Explain(err)
}

// checkKinds guards against a file that lacks the `people` under which the store has been used.
func (i *identifier) checkKinds(ctx context.Context, name string) error {
	lacking, err := i.texts(ctx, "SELECT name FROM consent.people_kinds WHERE name <> ALL ($1::text[]) ORDER BY 1", i.directory.Kinds())
	for _, kind := range lacking {
		if strings.HasPrefix(name, kind+":") {
			return fmt.Errorf("the request is for one of people.%s, which this file lacks: run it with the file that has that key", kind)
		}
		i.warn("this file lacks people.%s, so what the store has under such an id stays", kind)
	}
	return err
}

// resolve finds the subject id. A request has another name if it is older than the key `people`.
func (i *identifier) resolve(ctx context.Context, request store.ErasureRequest) (err error) {
	name := request.SubjectID
	i.person.ID, err = i.directory.One(ctx, i.q, name)
	_, isSeveral := errors.AsType[*people.SeveralError](err)
	switch isNobody := errors.Is(err, people.ErrNobody); {
	case isNobody && i.directory.IsSubjectID(name):
		i.person.ID = name
		return i.checkMissingRow(ctx)
	case isNobody:
		return fmt.Errorf("the request is not under a subject id, and %w: if the person has another name now, request their erasure by that; "+
			"a file without `people` erases by the name itself", err)
	case isSeveral:
		return fmt.Errorf("the request is not under a subject id, and %w to `erasure request`, and run that request", err)
	case err != nil:
		return err
	}
	if i.directory.IsSubjectID(name) {
		return nil
	}
	i.warn("the request is not under a subject id, and its name fits %s", i.person.ID)
	return i.checkAliasIsOlder(ctx, request)
}

func (i *identifier) kind() route.People {
	all, _ := i.snapshot.People()
	return all[slices.IndexFunc(all, func(kind route.People) bool { return strings.HasPrefix(i.person.ID, kind.Name+":") })]
}

// checkMissingRow lets the erasure of a subject id go on if the application has deleted its row.
func (i *identifier) checkMissingRow(ctx context.Context) error {
	kind := i.kind()
	hasID := route.HasID(i.snapshot.Schema(), kind.Name, row(kind.ID.Name), kind.ID, "$1", func(id string) string { return id })
	found, err := i.texts(ctx, "SELECT '' FROM "+qualified(kind.Table)+" t WHERE "+hasID+" LIMIT 1", i.person.ID)
	if len(found) > 0 {
		return fmt.Errorf("the request's id is that of a `not_personal` row of %s, which is never erased", nameOf(kind.Table))
	}
	i.warn("%s no longer has the person's row, so their aliases are unknown, and rows that only those lead to stay", nameOf(kind.Table))
	return err
}

// checkAliasIsOlder refuses a request whose alias may have passed to another person: its row was written after the request's.
func (i *identifier) checkAliasIsOlder(ctx context.Context, request store.ErasureRequest) error {
	for _, alias := range i.kind().Aliases {
		isOlder := "age(t.xmin) > (SELECT age(xmin) FROM consent.erasure_requests WHERE request_id = $2)"
		if alias.Table.Kind != schema.Table && alias.Table.Kind != schema.PartitionedTable {
			isOlder = "$2::uuid IS NULL"
		}
		column := alias.Columns[0]
		found, err := i.texts(ctx, "SELECT '' FROM "+qualified(alias.Table)+" t WHERE "+route.Folded(row(column.Name))+route.Equals+
			route.Folded(route.Collated("$1::text", column))+" AND NOT "+isOlder+" LIMIT 1", request.SubjectID, request.ID)
		if err != nil {
			return err
		}
		if len(found) > 0 {
			return fmt.Errorf("the request is under an alias, and the row of %s that has it was written later, so it may have passed to another person: "+
				"if %s is who asked, give that to `erasure request`, and running the new request completes both", nameOf(alias.Table), i.person.ID)
		}
	}
	return nil
}

// collectNames adds the person's present names, and those that a rekey has moved their consents from.
func (i *identifier) collectNames(ctx context.Context) error {
	names, err := i.directory.Names(ctx, i.q, i.person.ID)
	if err != nil {
		return err
	}
	former, err := i.texts(ctx, "SELECT former_id FROM consent.former_ids JOIN consent.consents USING (consent_id) WHERE subject_id = $1", i.person.ID)
	if err != nil {
		return err
	}
	_, bare, _ := strings.Cut(i.person.ID, ":")
	for _, text := range append(former, bare) {
		if text == "" || slices.ContainsFunc(names, func(name people.Name) bool { return name.Text == text }) {
			continue
		}
		fits, err := i.directory.Find(ctx, i.q, text)
		if err != nil {
			return err
		}
		names = append(names, people.Name{Text: text, IsAlias: text != bare, IsShared: slices.ContainsFunc(fits, func(id string) bool { return id != i.person.ID })})
	}
	i.person.names.IDs = []string{i.person.ID}
	for _, name := range names {
		switch {
		case name.IsShared && name.IsAlias:
			i.warn("an alias of the person fits somebody else too, so the store keeps what it has under that")
		case name.IsShared, i.directory.IsSubjectID(strings.ToLower(strings.TrimSpace(name.Text))):
		case name.IsAlias:
			addOnce(&i.person.names.Aliases, name.Text)
		default:
			addOnce(&i.person.names.IDs, name.Text)
		}
	}
	return nil
}
