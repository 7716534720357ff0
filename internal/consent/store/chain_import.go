package store

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
)

// importChain links an import's events as consent.append would.
type importChain struct {
	seq                       int64
	hash                      []byte
	user, application, detail string
	fields                    jsonArray
}

// importEvent is the grant or withdrawal of an imported consent.
type importEvent struct {
	name string
	at   pgtype.Timestamptz
	*addition
}

// continueChain needs the turn to append.
func continueChain(ctx context.Context, tx pgx.Tx) (*importChain, error) {
	c := &importChain{}
	err := tx.QueryRow(ctx, `
		SELECT coalesce(head.seq, 0), coalesce(head.hash, $1), `+importedDetail+`::text, `+actor+`
		FROM (SELECT) one LEFT JOIN (SELECT seq, hash FROM consent.events ORDER BY seq DESC LIMIT 1) head ON true`,
		make([]byte, sha256.Size)).Scan(&c.seq, &c.hash, &c.detail, &c.user, &c.application)
	return c, err
}

var linkColumns = []string{
	"seq", "id", "occurred_at", "event", "purpose", "reason", "consent_id", "scope", "expires_at", "detail",
	"subject_id", "db_user", "application_name", "source", "terms_version", "salt", "digest", "hash",
}

// link returns the next row of the log, as linkColumns. The two arrays are personalFields and fixedFields.
func (c *importChain) link(e importEvent) []any {
	id, salt := freshID(), make([]byte, len(uuid.UUID{}))
	rand.Read(salt)
	c.seq++
	digest := c.fields.after(salt).text(e.subject).text(c.user).text(c.application).nulls(4).optional(e.source).optional(e.termsVersion).sum()
	c.hash = c.fields.after(c.hash, digest).number(c.seq).id(id).time(e.at).text(e.name).text(e.purpose).text(importedReason).nulls(1).
		id(e.id).text(e.scope).time(e.expiresAt).nulls(2).text(c.detail).nulls(2).sum()
	return []any{
		c.seq, id, e.at, e.name, e.purpose, importedReason, e.id, e.scope, e.expiresAt, c.detail,
		e.subject, c.user, c.application, e.source, e.termsVersion, salt, digest, c.hash,
	}
}

// jsonArray spells values byte for byte as json_build_array does in UTC, which encoding/json does not.
type jsonArray struct{ bytes []byte }

const jsonSeparator = ", "

// after starts a new array behind the other things that are hashed with it.
func (j *jsonArray) after(prefixes ...[]byte) *jsonArray {
	j.bytes = j.bytes[:0]
	for _, prefix := range prefixes {
		j.bytes = append(j.bytes, prefix...)
	}
	return j.raw("[")
}

func (j *jsonArray) sum() []byte {
	sum := sha256.Sum256(append(j.bytes[:len(j.bytes)-len(jsonSeparator)], ']'))
	return sum[:]
}

func (j *jsonArray) raw(text string) *jsonArray {
	j.bytes = append(j.bytes, text...)
	return j
}

func (j *jsonArray) nulls(n int) *jsonArray { return j.raw(strings.Repeat("null"+jsonSeparator, n)) }

func (j *jsonArray) number(n int64) *jsonArray {
	return j.raw(strconv.FormatInt(n, 10)).raw(jsonSeparator)
}

func (j *jsonArray) id(id pgtype.UUID) *jsonArray { return j.text(uuid.UUID(id.Bytes).String()) }

func (j *jsonArray) optional(t pgtype.Text) *jsonArray {
	if !t.Valid {
		return j.nulls(1)
	}
	return j.text(t.String)
}

func (j *jsonArray) text(text string) *jsonArray {
	const escaped, letters = "\"\\\b\f\n\r\t", `"\bfnrt`
	j.raw(`"`)
	for i := range len(text) {
		if c := text[i]; c >= ' ' && c != '"' && c != '\\' {
			j.bytes = append(j.bytes, c)
		} else if at := strings.IndexByte(escaped, c); at >= 0 {
			j.bytes = append(j.bytes, '\\', letters[at])
		} else {
			j.bytes = fmt.Appendf(j.bytes, `\u%04x`, c)
		}
	}
	return j.raw(`"` + jsonSeparator)
}

func (j *jsonArray) time(t pgtype.Timestamptz) *jsonArray {
	if !t.Valid {
		return j.nulls(1)
	}
	utc := t.Time.UTC()
	year, era := utc.Year(), ""
	if year < 1 {
		year, era = 1-year, " BC"
	}
	return j.text(fmt.Sprintf("%04d%s%s", year, utc.Format("-01-02T15:04:05.999999-07:00"), era))
}
