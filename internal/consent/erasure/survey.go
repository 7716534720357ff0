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
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// job is one plan or run, inside its transaction.
type job struct {
	Eraser
	tx      pgx.Tx
	live    *schema.Schema
	plan    *Plan
	targets []*target
	steps   [][]*target                   // the targets of one step change in one statement
	needs   map[*schema.Relation][]string // privileges
	blocked []string                      // the foreign keys that are expected to stop a run
	names   int                           // of aliases and settings, so far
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

// survey works out the changes and counts their rows. It changes nothing.
func (j *job) survey(ctx context.Context) error {
	// With row_security off, a policy that would hide rows is an error instead.
	_, err := j.tx.Exec(ctx, `SELECT set_config('consentproxy.subject', $1, true), set_config('consentproxy.secret', $2, true),
		set_config('row_security', 'off', true)`, j.plan.Request.SubjectID, rand.Text())
	if err != nil {
		return err
	}
	j.findTargets()
	for _, t := range j.targets {
		j.locate(t)
		if t.rule == anonymize {
			if err := j.chooseReplacements(ctx, t); err != nil {
				return err
			}
		}
	}
	j.steps = j.order()
	j.warnOfCascades()
	if readable, err := j.checkPrivileges(ctx); err != nil || !readable {
		return err
	}
	for _, t := range slices.Concat(j.steps...) {
		if err := j.count(ctx, t); err != nil {
			return explain(err, t)
		}
	}
	j.tally()
	if err := j.foresee(ctx); err != nil {
		return err
	}
	return j.warnOfNoRows(ctx)
}

// warnOfNoRows guards against a request with a mistyped subject, which would be closed with nothing erased.
func (j *job) warnOfNoRows(ctx context.Context) error {
	if slices.ContainsFunc(j.targets, func(t *target) bool { return t.rows+t.shared > 0 }) {
		return nil
	}
	j.warn("no table has a row of this subject, which is compared exactly: check its spelling")
	for _, t := range j.targets {
		if t.owned == "" || t.route.Kind != catalog.SubjectColumn || j.live.Base(t.table.Column(t.route.Column).Type).Category != 'S' {
			continue
		}
		folded := func(text string) string { return "lower(btrim(" + text + `::text COLLATE "default"))` }
		if err := j.warnOfLookalikes(ctx, t, folded(field("t", t.route.Column))+equals+folded(subject)); err != nil {
			return explain(err, t)
		}
	}
	return nil
}

func (j *job) count(ctx context.Context, t *target) error {
	if t.owned == "" {
		return nil
	}
	err := j.tx.QueryRow(ctx, "SELECT count(*) FILTER (WHERE "+t.owned+"), count(*) FILTER (WHERE NOT ("+t.owned+")) FROM "+t.rowsWhere(t.linked)).
		Scan(&t.rows, &t.shared)
	if t.shared > 0 && t.changes() {
		j.warn("%s: rows that others' rows refer to stay (%d), also if those have been anonymized", t.name(), t.shared)
	}
	if err != nil || t.lookalike == "" {
		return err
	}
	return j.warnOfLookalikes(ctx, t, t.lookalike)
}

func (j *job) warnOfLookalikes(ctx context.Context, t *target, alike string) (err error) {
	var others int64
	if err = j.tx.QueryRow(ctx, "SELECT count(*) FROM "+t.rowsWhere(alike+" AND NOT ("+t.owned+")")).Scan(&others); others > 0 {
		j.warn("%s: rows that spell the subject differently are another subject's, and stay (%d)", t.name(), others)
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
