package catalog

import (
	"encoding/json"
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// Mask is what a purpose that may not use a column sees of it.
type Mask struct {
	Kind MaskKind
	// Value is the text of a MaskValue, the number of characters that MaskLast shows, or MaskTruncate's "year" or "month".
	Value string
}

// MaskKind is the name of a mask in the configuration.
type MaskKind string

// The kinds of mask.
const (
	MaskValue     MaskKind = "value" // the column's own blank
	MaskPseudonym MaskKind = "pseudonym"
	MaskLast      MaskKind = "last"
	MaskTruncate  MaskKind = "truncate"
)

// pseudonymLength is that of what the store's function consent.pseudonym returns.
const pseudonymLength = 16

// Misfit says why a mask cannot stand for a column's values, or returns "".
func (m *Mask) Misfit(live *schema.Schema, column *schema.Column) string {
	known := types.Catalog{Schema: live}
	base, modifiers := live.Base(column.Type), known.Modifiers(column)
	if base == nil {
		return "its type is not known"
	}
	isText := base.Category == types.String
	switch m.Kind {
	case MaskValue:
		return misfitOfValue(m.Value, base, modifiers)
	case MaskTruncate:
		if base.OID != schema.Date && base.OID != schema.Timestamp && base.OID != schema.Timestamptz {
			return "it needs a date or a timestamp"
		}
	case MaskPseudonym, MaskLast:
		if !isText {
			return "it needs a text column"
		}
		if m.Kind == MaskPseudonym && modifiers != nil && modifiers[0] < pseudonymLength {
			return fmt.Sprintf("it needs room for %d characters", pseudonymLength)
		}
	default:
		return "there is no such mask"
	}
	return ""
}

var (
	decimal = regexp.MustCompile(`^[-+]?(\d+\.?\d*|\.\d+)$`)
	// These read the same under every DateStyle.
	dateLayouts = []string{time.DateOnly, time.DateTime, "2006-01-02T15:04:05", "2006-01-02 15:04:05Z07", "2006-01-02 15:04:05Z07:00", time.RFC3339}
	booleans    = []string{"true", "false", "t", "f", "yes", "no", "on", "off", "1", "0"}
	integerBits = map[schema.OID]int{schema.Int2: 16, schema.Int4: 32, schema.Int8: 64}
)

// misfitOfValue leaves the types that pgx does not know to the server.
func misfitOfValue(value string, base *schema.Type, modifiers []int) string {
	fits, wanted := true, "a value of that type"
	switch {
	case base.Category == types.String:
		fits, wanted = modifiers == nil || utf8.RuneCountInString(value) <= modifiers[0], "a shorter text"
	case base.Category == types.Enum:
		fits, wanted = slices.Contains(base.Labels, value), "one of "+strings.Join(slices.Sorted(slices.Values(base.Labels)), ", ")
	case base.OID == schema.Bool:
		fits, wanted = slices.Contains(booleans, strings.ToLower(value)), "true or false"
	case integerBits[base.OID] != 0:
		_, err := strconv.ParseInt(value, 10, integerBits[base.OID])
		fits, wanted = err == nil, "a whole number within its range"
	case base.Category == types.Numeric:
		fits, wanted = decimal.MatchString(value) && (modifiers == nil || fitsPrecision(value, modifiers)), "a number within its range"
	case base.OID == schema.Date || base.OID == schema.Timestamp || base.OID == schema.Timestamptz:
		parses := func(layout string) bool { _, err := time.Parse(layout, value); return err == nil }
		fits, wanted = slices.ContainsFunc(dateLayouts, parses), "a date such as 1900-01-01"
	case base.OID == schema.JSON || base.OID == schema.JSONB:
		fits, wanted = json.Valid([]byte(value)), "JSON"
	case base.Category != types.Interval && base.Category != types.DateTime && base.OID != schema.Bytea: // pgx reads only what the server prints of these
		codecs := pgtype.NewMap()
		if codec, known := codecs.TypeForOID(base.OID); known {
			_, err := codec.Codec.DecodeValue(codecs, base.OID, pgtype.TextFormatCode, []byte(value))
			fits = err == nil
		}
	}
	if fits {
		return ""
	}
	return "give " + wanted
}

// fitsPrecision reports whether a decimal number fits numeric(precision, scale).
func fitsPrecision(value string, modifiers []int) bool {
	number, _ := new(big.Rat).SetString(value)
	scale := max(modifiers[len(modifiers)-1], 0)
	digits := strings.TrimLeft(strings.NewReplacer("-", "", ".", "").Replace(number.FloatString(scale)), "0")
	return len(digits) <= modifiers[0]
}
