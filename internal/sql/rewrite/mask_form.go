package rewrite

import (
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/mask"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// forms spells masks as SQL.
type forms struct{ r *rewriter }

func (f forms) types() types.Catalog { return types.Catalog{Schema: f.r.snapshot.Schema()} }

// describedType returns the type and modifier that a result's description gives a column: those under its domains.
func (f forms) describedType(column *schema.Column) string {
	known := f.types()
	// With a modifier, format_type prints one of the grammar's keywords or a qualified name.
	if name := known.BaseName(column); strings.Contains(name, "(") || strings.HasPrefix(name, "interval") && known.Base(column.Type) < schema.FirstUserOID {
		return name
	}
	return f.r.typeName(known.Base(column.Type))
}

// assigned converts a value as a column would before it applies its modifier and its domains' checks.
func (f forms) assigned(column *schema.Column) (before, after string) {
	base := f.types().Base(column.Type)
	if base == schema.Interval { // its fields decide what a literal's numbers mean
		return "CAST((", ") AS " + f.describedType(column) + ")"
	}
	return "CAST((", ") AS " + f.r.typeName(base) + ")"
}

func (f forms) asAssigned(value string, column *schema.Column) string {
	before, after := f.assigned(column)
	return before + value + after
}

func (f forms) null(column *schema.Column) string {
	return f.form(mask.Form{Kind: mask.Null}, column, "")
}

// form returns a mask of a stored value, with the column's described type.
func (f forms) form(form mask.Form, column *schema.Column, stored string) string {
	known := f.types()
	base, text := known.Schema.Base(column.Type), "CAST("+stored+" AS pg_catalog.text)"
	if column.Type == schema.Text {
		text = stored
	}
	var value string
	switch form.Kind {
	case mask.Unmasked:
		if value = stored; base.OID == column.Type {
			return stored
		}
	case mask.Null:
		value = "NULL"
	case mask.Constant:
		value = sqltext.Literal(form.Value)
	case mask.FirstLabel:
		value = "pg_catalog.enum_first(" + f.null(column) + ")"
	case mask.Pseudonym:
		if f.r.result.CallsStore = true; base.Extension == "citext" {
			text = "pg_catalog.lower(" + text + ")"
		}
		value = "consent.pseudonym(" + text + ", " + sqltext.Literal(f.r.audience.Purpose) + ")"
	case mask.Last: // a value that is no longer than that shows nothing
		length := "pg_catalog.length(" + text + ")"
		value = "pg_catalog.lpad(CASE WHEN " + length + " OPERATOR(pg_catalog.>) " + form.Value +
			" THEN pg_catalog.right(" + text + ", " + form.Value + ") ELSE '' END, " + length + ", '*'::pg_catalog.text)"
	case mask.Truncate:
		if value = "CAST(" + stored + " AS pg_catalog.timestamp)"; base.OID == schema.Timestamptz { // the session's zone would move the limits
			value = "CAST(" + stored + " AS pg_catalog.timestamptz), 'UTC'"
		}
		value = "pg_catalog.date_trunc(" + sqltext.Literal(form.Value) + "::pg_catalog.text, " + value + ")"
	case mask.WithoutKeys:
		value = f.callOnDocuments("mask_json", form, f.asAssigned(stored, column))
	}
	if base.OID == schema.Text && (form.Kind == mask.Pseudonym || form.Kind == mask.Last) {
		return value
	}
	return "CAST(" + value + " AS " + f.describedType(column) + ")"
}

// arm is form for a CASE whose ELSE gives a constant its type. Only a modifier takes a cast.
func (f forms) arm(form mask.Form, column *schema.Column, stored string) string {
	switch {
	case f.describedType(column) != f.r.typeName(f.types().Base(column.Type)):
	case form.Kind == mask.Null:
		return "NULL"
	case form.Kind == mask.Constant:
		return sqltext.Literal(form.Value)
	}
	return f.form(form, column, stored)
}

func (f forms) callOnDocuments(function string, form mask.Form, documents ...string) string {
	f.r.result.CallsStore = true
	return "consent." + function + "(" + strings.Join(documents, ", ") + ", CAST(" + sqltext.Literal(form.Value) + " AS pg_catalog.jsonb))"
}

// isNull tests a value as a whole, which IS NULL does not for a row.
func isNull(value string, wanted bool) string {
	if wanted {
		return "pg_catalog.num_nulls(" + value + ")" + equals + "1"
	}
	return "pg_catalog.num_nulls(" + value + ")" + equals + "0"
}

// isForm returns the condition that a value for a column is some mask of the stored one. It is never NULL.
func (f forms) isForm(value string, form mask.Form, column *schema.Column, stored string) string {
	if form.Kind == mask.Null {
		return isNull(value, true)
	}
	return f.isSame(value, f.form(form, column, stored), column)
}

// isSame compares by value where one has many spellings, and else by text, since not every type has an equality.
func (f forms) isSame(value, other string, column *schema.Column) string {
	known, conversion := f.types(), exactly
	switch base := known.Base(column.Type); {
	case base == schema.JSON || base == schema.JSONB:
		conversion = "::pg_catalog.jsonb"
	case schema.IsBuiltin(base) && known.In(base, types.Numeric, types.DateTime, types.Interval):
		conversion = ""
	}
	return "ARRAY[" + value + conversion + "]" + equals + "ARRAY[" + other + conversion + "]" // in arrays, NULL equals NULL
}
