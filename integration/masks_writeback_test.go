package integration

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
)

// transport is how a statement carries its values.
type transport int

const (
	asLiterals transport = iota
	asTypedLiterals
	asTextParameters
	asTypedParameters // text, with their types in the Parse message
	asBinaryParameters
	transports
)

func (how transport) format() int16 {
	if how == asBinaryParameters {
		return pgtype.BinaryFormatCode
	}
	return pgtype.TextFormatCode
}

// loadedCell is a column's value as a client has read it.
type loadedCell struct {
	maskedColumn
	value []byte // nil for NULL
	oid   uint32
}

func loadCells(c *client, id int, columns []maskedColumn, how transport) []loadedCell {
	c.t.Helper()
	sql := fmt.Sprintf("SELECT %s FROM things WHERE id = %d", columnList(columns), id)
	loaded := c.conn.ExecParams(deadline(c.t), sql, nil, nil, nil, []int16{how.format()}).Read()
	if loaded.Err != nil || len(loaded.Rows) != 1 {
		c.t.Fatalf("%s\ngives %d rows, %s", sql, len(loaded.Rows), describe(loaded.Err))
	}
	cells := make([]loadedCell, len(columns))
	for i, column := range columns {
		cells[i] = loadedCell{column, loaded.Rows[0][i], loaded.FieldDescriptions[i].DataTypeOID}
	}
	return cells
}

func columnList(columns []maskedColumn) string {
	names := make([]string, len(columns))
	for i, c := range columns {
		names[i] = c.column
	}
	return strings.Join(names, ", ")
}

// The ways in which applications save a row. NOTE is a new value for the open column.
var (
	saveForms = []string{
		"UPDATE things SET note = NOTE, {column = value} WHERE id = ID",
		"UPDATE public.things AS t SET {column = value}, note = NOTE WHERE t.id = ID RETURNING *",
		"UPDATE things SET (note, {column}) = (NOTE, {value}) WHERE id = ID",
		"INSERT INTO things (id, note, {column}) VALUES (ID, NOTE, {value}) ON CONFLICT (id) DO UPDATE SET note = excluded.note, {column = excluded.column}",
		"INSERT INTO things (id, note, {column}) VALUES (ID, NOTE, {value}) ON CONFLICT (id) DO UPDATE SET note = NOTE, {column = value}",
		"INSERT INTO things (id) VALUES (ID) ON CONFLICT (id) DO UPDATE SET note = NOTE, {column = value}",
		"MERGE INTO things t USING (VALUES (ID)) s (id) ON t.id = s.id WHEN MATCHED THEN UPDATE SET note = NOTE, {column = value}",
		"MERGE INTO things t USING (SELECT ID AS id) s ON t.id = s.id WHEN MATCHED THEN UPDATE SET note = NOTE, {column = value} " +
			"WHEN NOT MATCHED THEN INSERT (id, note, {column}) VALUES (s.id, NOTE, {value})",
	}
	forEachCell = regexp.MustCompile(`\{[^}]*\}`)
	plainNumber = regexp.MustCompile(`^-?\d+(\.\d+)?$`)
	numberType  = regexp.MustCompile(`^(smallint|int|bigint|numeric.*|real|double precision|amount)$`)
)

func pickSaveForm(random *rand.Rand) string {
	for {
		if form := saveForms[random.IntN(len(saveForms))]; serverVersion >= 15 || !strings.HasPrefix(form, "MERGE") {
			return form
		}
	}
}

// spell returns the SQL for the value of a statement's cell number i.
func (cell loadedCell) spell(how transport, i int) string {
	text := string(cell.value)
	switch {
	case how >= asTextParameters:
		return fmt.Sprint("$", i+1)
	case cell.value == nil:
		return "NULL"
	case how == asTypedLiterals:
		return rowsLiteral(text) + "::" + cell.name
	case numberType.MatchString(cell.name) && plainNumber.MatchString(text):
		return text
	case cell.name == "bool":
		return fmt.Sprint(text == "t")
	default:
		return rowsLiteral(text)
	}
}

// saveCells returns a description of what it has sent, and the error.
func saveCells(c *client, form string, id int, note string, cells []loadedCell, how transport) (string, error) {
	sql := forEachCell.ReplaceAllStringFunc(strings.NewReplacer("ID", fmt.Sprint(id), "NOTE", rowsLiteral(note)).Replace(form), func(part string) string {
		parts := make([]string, len(cells))
		for i, cell := range cells {
			parts[i] = strings.NewReplacer("column", cell.column, "value", cell.spell(how, i)).Replace(strings.Trim(part, "{}"))
		}
		return strings.Join(parts, ", ")
	})
	var values [][]byte
	var oids []uint32
	sent := sql
	for _, cell := range cells {
		sent += fmt.Sprintf("\n  %s: %q", cell.maskedColumn, cell.value)
		if values = append(values, cell.value); how >= asTypedParameters {
			oids = append(oids, cell.oid)
		}
	}
	if how < asTextParameters {
		_, err := c.run(sql)
		return sent, err
	}
	return fmt.Sprint(sent, "\n  types ", oids, ", format ", how.format()),
		c.conn.ExecParams(deadline(c.t), sql, values, oids, []int16{how.format()}, nil).Read().Err
}

// writeBack is the table `things` with a client for each claim.
type writeBack struct {
	columns []maskedColumn
	claims  []login
	clients []*client
	direct  *client
	stored  []string
}

func newWriteBack(t *testing.T) *writeBack {
	t.Helper()
	w := &writeBack{columns: maskedColumns(), claims: []login{
		{purpose: "analytics"},
		{purpose: "analytics", protocol: extended, params: map[string]string{"TimeZone": "America/Lima", "DateStyle": "German"}},
		{purpose: "marketing"},
		{purpose: "research", protocol: extended},
		{purpose: "research", subject: "2"},
	}}
	p := serveThings(t, w.columns)
	for _, claim := range w.claims {
		w.clients = append(w.clients, p.connect(t, claim))
	}
	w.direct = p.db.superuser(t)
	w.direct.exec("CREATE SCHEMA kept; CREATE TABLE kept.things AS TABLE things")
	w.stored = w.contents()
	return w
}

func (w *writeBack) contents() []string {
	return w.direct.exec("SELECT id, " + columnList(w.columns) + " FROM things ORDER BY id").Rows
}

// wantUnchanged puts the values back if they have changed, so that one fault is reported once.
func (w *writeBack) wantUnchanged(t *testing.T, what string) {
	t.Helper()
	now := w.contents()
	if slices.Equal(now, w.stored) {
		return
	}
	t.Errorf("%s\nhas changed what is stored:\n%s", what, strings.Join(rowsChanges(cellsOf(w.stored), cellsOf(now)), "\n"))
	w.direct.exec("TRUNCATE things; INSERT INTO things TABLE kept.things")
}

func cellsOf(rows []string) (cells []string) {
	for _, row := range rows {
		values := strings.Split(row, "|")
		for i, value := range values[1:] {
			cells = append(cells, fmt.Sprintf("row %s, c%d: %s", values[0], i, value))
		}
	}
	return cells
}

func TestMasksLoadThenSaveChangesNothing(t *testing.T) {
	w := newWriteBack(t)
	for seed := range uint64(4 * len(w.columns) * *rounds) {
		random := rand.New(rand.NewPCG(seed, 6))
		claim, id, how, note := random.IntN(len(w.claims)), 1+random.IntN(3), transport(random.IntN(int(transports))), fmt.Sprint("seed ", seed)
		// Each column has its turns alone or with a few others. Now and then the whole row is saved.
		columns := []maskedColumn{w.columns[int(seed)%len(w.columns)]}
		for _, i := range random.Perm(len(w.columns))[:random.IntN(3)] {
			if w.columns[i].column != columns[0].column {
				columns = append(columns, w.columns[i])
			}
		}
		if seed%50 == 49 {
			columns = w.columns
		}

		c := w.clients[claim]
		sent, err := saveCells(c, pickSaveForm(random), id, note, loadCells(c, id, columns, how), how)
		what := fmt.Sprintf("%s, as %+v: %.1500s", note, w.claims[claim], sent)
		if err != nil {
			t.Errorf("%s\nfailed: %s", what, describe(err))
		} else if got := w.direct.value(fmt.Sprint("SELECT note FROM things WHERE id = ", id)); got != note {
			t.Errorf("%s\nleft the open column as %q", what, got)
		}
		w.wantUnchanged(t, what)
	}
}

func TestMasksDenyOtherWrites(t *testing.T) {
	w := newWriteBack(t)
	for seed := range uint64(2 * len(w.columns) * *rounds) {
		random := rand.New(rand.NewPCG(seed, 7))
		claim, how, column := random.IntN(len(w.claims)), transport(random.IntN(int(transports))), w.columns[int(seed)%len(w.columns)]
		c, columns := w.clients[claim], []maskedColumn{column}

		// To accept the stored value would confirm a guess at it. The others are another row's, and NULL.
		from := 1 + random.IntN(3)
		cells := loadCells(w.direct, from, columns, how)
		if mask := loadCells(c, 1, columns, asLiterals)[0]; from != 1 && w.isEqual(mask, from) || cells[0].value == nil && mask.value == nil {
			cells = loadCells(w.direct, 1, columns, how)
		}
		sent, err := saveCells(c, pickSaveForm(random), 1, "denied", cells, how)
		what := fmt.Sprintf("seed %d, as %+v: %s", seed, w.claims[claim], sent)
		reason := "purpose_forbidden"
		if purpose := w.claims[claim].purpose; purpose == "research" || purpose == "marketing" && column.hasPaths() { // it permits the column's class
			reason = "consent_missing"
		}
		w.wantDenied(t, what, err, reason)
	}
}

// isEqual reports whether a row stores the value that a cell reads as.
func (w *writeBack) isEqual(cell loadedCell, id int) bool {
	return string(loadCells(w.direct, id, []maskedColumn{cell.maskedColumn}, asLiterals)[0].value) == string(cell.value)
}

func (w *writeBack) wantDenied(t *testing.T, what string, err error, want string) {
	t.Helper()
	if reason, auditID := denialOf(err); reason != want || serverError(err).Code != "42501" {
		t.Errorf("%s\ngot %s, want a denial for %s", what, describe(err), want)
	} else {
		w.direct.wantRows("SELECT event, reason FROM consent.events WHERE id = "+rowsLiteral(auditID), "rejected|"+want)
	}
	w.wantUnchanged(t, what)
	w.direct.wantRows("UPDATE things SET note = '' WHERE note = 'denied' RETURNING id")
}
