package scan

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// prober asks the database what a sample cannot tell: which values a type column has, and whether two columns share theirs.
type prober struct {
	ctx  context.Context
	conn *pgconn.PgConn
	db   *database
	rows int   // of a sample
	err  error // the first that was not the server's refusal
}

// typeRows is how many times the sample's rows are read of a type column, whose rare values matter most.
const typeRows = 1000

// query returns nothing where the server refuses or takes too long, as the scan can do without the answer.
func (p *prober) query(format string, args ...any) (rows [][]string) {
	if p.err != nil {
		return nil
	}
	err := readOnly(p.ctx, p.conn, sampleTimeout, fmt.Sprintf(format, args...), func(row [][]byte) {
		texts := make([]string, len(row))
		for i, value := range row {
			texts[i] = string(value)
		}
		rows = append(rows, texts)
	})
	if err == nil {
		return rows
	}
	if _, isRefusal := errors.AsType[*pgconn.PgError](err); !isRefusal || p.conn.IsClosed() {
		p.err = err
	}
	return nil
}

func (p *prober) mayRead(t *table, columns ...*column) bool {
	return p.rows > 0 && !p.db.remote(t.Relation) && !slices.ContainsFunc(columns, func(c *column) bool { return !c.readable })
}

func (t *table) sql() string  { return sqltext.Quote(t.Namespace) + "." + sqltext.Quote(t.Name) }
func (c *column) sql() string { return sqltext.Quote(c.Name) }

// typeValue is one value of a type column. It may be printed only once it is known to be the name of a table or of a sort of account.
type typeValue struct {
	text         string
	rows         int // 0 for one that only the schema mentions
	withPassword int
	withName     int // rows with both a first and a last name
}

var quotedText = compile(`'([\w:\\. -]+)'`)

// typeValues returns those that the rows have, and those that an enum or a check allows.
func (p *prober) typeValues(t *table, c *column) (values []typeValue) {
	const most = 200
	password := "NULL"
	if found := t.firstColumn(holdsPassword); found != nil && found.readable {
		password = found.sql()
	}
	isNamed := "false"
	if names := slices.DeleteFunc(slices.Clone(t.columns), func(c *column) bool { return !identifiesPerson(c) || !c.readable }); len(names) > 1 {
		isNamed = fmt.Sprintf("%s::text <> '' AND %s::text <> ''", names[0].sql(), names[len(names)-1].sql())
	}
	if p.mayRead(t, c) {
		for _, row := range p.query(`SELECT v, count(*), count(*) FILTER (WHERE has_password), count(*) FILTER (WHERE is_named)
			FROM (SELECT left(%s::text, 100) v, %s::text <> '' has_password, %s is_named FROM %s LIMIT %d) s
			WHERE v <> '' GROUP BY v ORDER BY count(*) DESC LIMIT %d`, c.sql(), password, isNamed, t.sql(), p.rows*typeRows, most) {
			rows, _ := strconv.Atoi(row[1])
			withPassword, _ := strconv.Atoi(row[2])
			withName, _ := strconv.Atoi(row[3])
			values = append(values, typeValue{row[0], rows, withPassword, withName})
		}
	}
	for _, text := range p.allowedValues(t, c) {
		if !slices.ContainsFunc(values, func(v typeValue) bool { return v.text == text }) {
			values = append(values, typeValue{text: text})
		}
	}
	slices.SortFunc(values, func(a, b typeValue) int { return strings.Compare(a.text, b.text) })
	return values
}

func (p *prober) allowedValues(t *table, c *column) (texts []string) {
	if c.shape == enumerated {
		for _, row := range p.query("SELECT enumlabel FROM pg_enum WHERE enumtypid = %d", p.db.live.Base(c.Type).OID) {
			texts = append(texts, row[0])
		}
		return texts
	}
	for _, e := range t.Expressions {
		// As PostgreSQL prints `kind IN (…)`.
		if left, list, found := strings.Cut(e.SQL, " = ANY "); found && e.Kind == schema.Check && strings.Trim(strings.TrimSuffix(left, "::text"), `()"`) == c.Name {
			for _, match := range quotedText().FindAllStringSubmatch(list, -1) {
				texts = append(texts, match[1])
			}
		}
	}
	return texts
}

// overlap counts the sampled email addresses of a table, and those that the main table of people has too.
type overlap struct{ sampled, shared int }

func (o overlap) isMost() bool { return 5*o.shared >= 4*o.sampled }

// findOverlaps holds each list of people that nothing refers to against the table of people that most refer to.
func (p *prober) findOverlaps() {
	var main *table
	for _, t := range p.db.tables {
		if t.topic == people && !t.staff() && t.ownEmail() != nil && t.isCalledPeople() && !subscriberWords.has(t.head()) && (main == nil || len(t.referrers) > len(main.referrers)) {
			main = t
		}
	}
	if main == nil || !p.mayRead(main, main.ownEmail()) {
		return
	}
	for _, t := range p.db.tables {
		if t == main || t.topic != people || len(t.referrers) > 0 || t.isCalledPeople() && !subscriberWords.has(t.head()) {
			continue
		}
		if c := t.ownEmail(); c != nil && p.mayRead(t, c) {
			for _, row := range p.query(`WITH s AS (SELECT DISTINCT lower(btrim(v)) v FROM (SELECT %s::text v FROM %s LIMIT %d) r WHERE v <> '')
				SELECT (SELECT count(*) FROM s), count(DISTINCT s.v) FROM %s m JOIN s ON s.v = lower(btrim(m.%s::text))`,
				c.sql(), t.sql(), p.rows, main.sql(), main.ownEmail().sql()) {
				t.overlap.sampled, _ = strconv.Atoi(row[0])
				t.overlap.shared, _ = strconv.Atoi(row[1])
			}
		}
	}
}
