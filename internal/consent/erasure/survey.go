package erasure

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/consent/subjectrows"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// job is one plan or run, inside its transaction.
type job struct {
	Eraser
	tx      pgx.Tx
	live    *schema.Schema
	plan    *Plan
	isRun   bool
	subject person
	finder  *subjectrows.Finder
	targets []*target
	optIns  []optIn
	steps   [][]*target                   // the targets of one step change in one statement
	needs   map[*schema.Relation][]string // privileges
	blocked []string                      // the foreign keys that are expected to stop a run
	names   int                           // of settings and WITH queries, so far
}

func (e Eraser) newJob(tx pgx.Tx, plan *Plan) *job {
	return &job{Eraser: e, tx: tx, live: e.Snapshot.Schema(), plan: plan, needs: map[*schema.Relation][]string{}}
}

func addOnce[T comparable](list *[]T, item T) {
	if !slices.Contains(*list, item) {
		*list = append(*list, item)
	}
}

func (j *job) warn(format string, args ...any) {
	addOnce(&j.plan.Warnings, fmt.Sprintf(format, args...))
}

func (j *job) refuse(format string, args ...any) {
	addOnce(&j.plan.Problems, fmt.Sprintf(format, args...))
}

func (j *job) need(relation *schema.Relation, privilege string) {
	privileges := j.needs[relation]
	addOnce(&privileges, privilege)
	j.needs[relation] = privileges
}

func (j *job) newName(prefix string) string {
	j.names++
	return fmt.Sprint(prefix, j.names)
}

func (j *job) isText(column *schema.Column) bool {
	return j.live.Base(column.Type).Category == types.String
}

func (j *job) countRows(ctx context.Context, from string) (rows int64, err error) {
	err = j.tx.QueryRow(ctx, "SELECT count(*) FROM "+from).Scan(&rows)
	return rows, err
}

// prepare works out the changes as far as they are the same for any subject, and reports whether the rows can be read.
func (j *job) prepare(ctx context.Context) (readable bool, err error) {
	j.findTargets()
	for _, t := range j.targets {
		j.notePrivileges(t)
		if t.rule == anonymize {
			if err := j.chooseReplacements(ctx, t); err != nil {
				return false, err
			}
		}
	}
	j.steps = j.order()
	j.warnOfCascades()
	return j.checkPrivileges(ctx)
}

// findPerson prepares the job and works out whom it is for, unless the rows cannot be read. It locks no row.
func (j *job) findPerson(ctx context.Context) (readable bool, err error) {
	if readable, err = j.prepare(ctx); err == nil && readable {
		j.subject, err = identify(ctx, j.tx, j.Snapshot, j.plan.Request)
	}
	return readable, err
}

// survey finds the subject's rows, and what stands in the way of erasing them. It changes nothing.
func (j *job) survey(ctx context.Context) error {
	_, err := j.tx.Exec(ctx, "SELECT set_config('consentproxy.secret', $1, true)", rand.Text())
	if err != nil {
		return err
	}
	if j.finder, err = subjectrows.New(ctx, j.tx, j.Snapshot, j.subject.Subject); err != nil {
		return err
	}
	if err := j.locate(ctx); err != nil {
		return err
	}
	for _, t := range slices.Concat(j.steps...) {
		if err := j.count(ctx, t); err != nil {
			return explain(err, t)
		}
	}
	j.tally()
	j.checkSuppression()
	if err := j.refuseAmbiguity(ctx); err != nil {
		return explain(err, j.targets...)
	}
	if err := j.foresee(ctx); err != nil {
		return err
	}
	if j.optIns, err = j.findOptIns(ctx); err != nil {
		return err
	}
	return j.warnOfSpellings(ctx)
}

func (j *job) count(ctx context.Context, t *target) error {
	if t.owner == nil {
		return nil
	}
	var linked int64
	err := j.tx.QueryRow(ctx, "SELECT count(*) FILTER (WHERE "+t.owned+"), count(*) FROM "+t.rowsWhere(t.linked)).Scan(&t.rows, &linked)
	switch t.shared = linked - t.rows; {
	case t.shared == 0 || !t.changes():
	case t.isReferencedBy():
		j.warn("%s: rows that others' rows refer to stay (%d), also if those have been anonymized", t.name(), t.shared)
	default:
		j.warn("%s: rows that are somebody else's too stay (%d)", t.name(), t.shared)
	}
	return err
}

func (j *job) tally() {
	j.plan.Tables = j.plan.Tables[:0]
	for _, t := range slices.Concat(j.steps...) {
		j.plan.Tables = append(j.plan.Tables, store.TableCount{Table: t.name(), Rule: t.rule, Rows: t.rows, Shared: t.shared})
	}
}

// checkPrivileges names each missing GRANT, and reports whether the rows can at least be counted.
func (j *job) checkPrivileges(ctx context.Context) (readable bool, err error) {
	var relations []schema.OID
	var privileges []string
	for relation, needed := range j.needs {
		for _, privilege := range needed {
			relations, privileges = append(relations, relation.OID), append(privileges, privilege)
		}
	}
	rows, err := j.tx.Query(ctx, `
		WITH needs AS (SELECT * FROM unnest($1::oid[], $2::text[]) WITH ORDINALITY n (relation, privilege, place))
		SELECT format('GRANT USAGE ON SCHEMA %s TO %I', relnamespace::regnamespace, current_user), true
		FROM needs JOIN pg_class c ON c.oid = relation WHERE NOT has_schema_privilege(relnamespace, 'USAGE')
		UNION
		SELECT format('GRANT %s ON %s TO %I', string_agg(privilege, ', ' ORDER BY place), relation::regclass, current_user),
		       bool_or(privilege = 'SELECT')
		FROM needs WHERE NOT has_table_privilege(relation, privilege) GROUP BY relation
		UNION
		SELECT format('ALTER ROLE %I BYPASSRLS, since row security on %s could hide rows', current_user, relation::regclass), true
		FROM needs WHERE row_security_active(relation)
		ORDER BY 1`, relations, privileges)
	if err != nil {
		return false, err
	}
	readable = true
	var grant string
	var toRead bool
	_, err = pgx.ForEachRow(rows, []any{&grant, &toRead}, func() error {
		j.refuse("a privilege is missing: run %s", grant)
		readable = readable && !toRead
		return nil
	})
	return readable, err
}

func nameOf(r *schema.Relation) string {
	return catalog.Name{Schema: r.Namespace, Name: r.Name}.String()
}

func namesOf(targets []*target) string {
	var names []string
	for _, t := range targets {
		names = append(names, t.name())
	}
	return strings.Join(names, " and ")
}
