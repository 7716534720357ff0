package bind

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// String prints the statement as an outline, with each reference's column, type and position.
func (c *ClientStatement) String() string {
	p := &printer{live: c.Binder.env.Schema}
	p.statement(c.Statement)
	return p.out.String()
}

type printer struct {
	live  *schema.Schema
	out   strings.Builder
	depth int
	// pending holds the subqueries of the line at hand, which are printed under it.
	pending []*Query
}

// line prints a line, and under it its subqueries and whatever below adds.
func (p *printer) line(text string, below ...func()) {
	p.out.WriteString(strings.Repeat("  ", p.depth) + text + "\n")
	subqueries := p.pending
	p.pending, p.depth = nil, p.depth+1
	for _, q := range subqueries {
		p.query(q)
	}
	for _, printPart := range below {
		printPart()
	}
	p.depth--
}

func (p *printer) statement(s *Statement) {
	if s.Query != nil && s.Inner == nil && !s.Utility && s.Node.GetDeclareCursorStmt() == nil {
		p.query(s.Query)
		return
	}
	p.line(syntax.KindOf(s.Node), func() {
		switch {
		case s.Inner != nil:
			p.statement(s.Inner)
		case s.Query != nil:
			p.query(s.Query)
		case s.Copy != nil:
			p.entry("target", s.Copy.Target)
		}
		p.exprs("evaluates", s.Exprs...)
	})
}

func (p *printer) query(q *Query) {
	m, head := q.Modification, "SELECT"
	switch {
	case m != nil:
		head = string(m.Command)
	case q.Execute != nil:
		head = "EXECUTE " + q.Execute.Name
	case q.Left != nil:
		head = strings.TrimPrefix(q.Node.GetOp().String(), "SETOP_")
	case q.Values != nil:
		head = p.expr(q.Values)
	}
	p.line(head, func() {
		for _, c := range q.With {
			p.line("with "+c.Name, func() { p.query(c.Query) })
		}
		if m != nil {
			p.entry("target", m.Target)
		}
		for _, e := range q.From {
			p.entry("from", e)
		}
		if q.Left != nil {
			p.query(q.Left)
			p.query(q.Right)
		}
		p.clause("where", q.Where)
		p.clause("having", q.Having)
		if m != nil {
			p.actions(m)
		}
		for i := 0; q.Left == nil && q.Values == nil && i < len(q.Outputs); i++ {
			p.exprs("output "+cmp.Or(q.Outputs[i].Name, "*")+" =", q.Outputs[i].Expr)
		}
		p.exprs("by", q.Keys...)
		p.exprs("limit", q.Limit...)
	})
}

func (p *printer) actions(m *Modification) {
	if m.Source != nil {
		p.query(m.Source)
	}
	verbs := map[schema.Events]string{0: "do nothing", schema.OnInsert: "insert", schema.OnUpdate: "update", schema.OnDelete: "delete"}
	for _, action := range m.Actions {
		var columns []string
		for _, set := range action.Sets {
			columns = append(columns, cmp.Or(set.Column, "*"))
		}
		p.line(strings.TrimSpace(verbs[action.Event]+" "+strings.Join(columns, ", ")), func() { p.exprs("evaluates", action.Exprs...) })
	}
}

func (p *printer) entry(role string, e *RangeEntry) {
	switch e.Kind {
	case JoinEntry:
		p.line(role+" "+strings.TrimPrefix(e.Join.Type.String(), "JOIN_")+" JOIN", func() {
			p.entry("left", e.Join.Left)
			p.entry("right", e.Join.Right)
			p.clause("on", e.Join.On)
			for _, column := range e.Join.Using {
				p.line("using " + column.Merged.Name)
			}
		})
	case RelationEntry, AuditEntry:
		if e.Only {
			role += " only"
		}
		p.line(fmt.Sprintf("%s %s: %s@%d", role, e.Name, NameOf(e.Relation), e.Location))
	case SubqueryEntry:
		p.line(role+" "+e.Name, func() { p.query(e.Subquery) })
	case CTEEntry:
		p.line(fmt.Sprintf("%s %s: with %s@%d", role, e.Name, e.CTE.Name, e.Location))
	case OtherEntry, CreatedEntry:
		p.line(role+" "+e.Name, func() { p.exprs("evaluates", e.Exprs...) })
	}
}

func (p *printer) clause(role string, c *Clause) {
	if c != nil {
		p.exprs(role, c.Conjuncts...)
	}
}

func (p *printer) exprs(role string, exprs ...*Expr) {
	for _, e := range exprs {
		if e.Kind != Computed || e.Args != nil || e.Node != nil {
			p.line(role + " " + p.expr(e))
		}
	}
}

// expr spells an expression as label(arguments)::type, with a ! where that step can fail.
func (p *printer) expr(e *Expr) string {
	text := e.Label
	if e.Kind == ColumnRef {
		text = cmp.Or(e.Column.Name, "*")
		if owners := e.Column.Owners; len(owners) == 1 {
			text = owners[0].Entry.Name + "." + text
		}
	}
	for _, path := range e.Paths {
		text += "{" + strings.Join(path, ",") + "}"
	}
	if e.Kind == SubLink {
		p.pending = append(p.pending, e.Query)
	}
	if e.Risk&Fails != 0 {
		text += "!"
	}
	if len(e.Args) > 0 {
		args := make([]string, len(e.Args))
		for i, arg := range e.Args {
			args[i] = p.expr(arg)
		}
		text += "(" + strings.Join(args, ", ") + ")"
	}
	if t := p.live.Type(e.Type); t != nil && e.Kind != SortKey {
		text += "::" + t.Name
	}
	if ref := e.Node.GetColumnRef(); ref != nil {
		text += "@" + strconv.Itoa(int(ref.GetLocation()))
	}
	return text
}
