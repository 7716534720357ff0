package scan

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/input/sheet"
)

var csvColumns = []sheet.Column{
	{Name: "table", Aliases: []string{"table_name", "relation", "tabelle", "tabla"}, Required: true},
	{Name: "column", Aliases: []string{"column_name", "field", "field_name", "spalte", "colonne", "columna"}, Required: true},
	{Name: "class", Aliases: []string{"classification", "data_class", "category", "klasse", "classe", "clase"}, Required: true},
	{Name: "schema", Aliases: []string{"schema_name", "table_schema"}},
}

func (im *Import) readCSV(data []byte) {
	rows, err := sheet.Open(bytes.NewReader(data), csvColumns)
	for err == nil {
		var row sheet.Row
		row, err = rows.Next()
		if bad, ok := errors.AsType[*sheet.RowError](err); ok {
			im.errorf(bad.Line, "%s", bad.Cause)
			err = nil
		} else if err == nil && row.Get("class") != "" {
			im.addRow(row)
		}
	}
	if !errors.Is(err, io.EOF) {
		im.problems = append(im.problems, fmt.Errorf("%s: %w", im.path, err))
	}
}

func (im *Import) addRow(row sheet.Row) {
	e := imported{table: row.Get("table"), column: row.Get("column"), line: row.Line}
	var err error
	if e.finding.class, err = catalog.ParseClass(row.Get("class")); err != nil {
		im.errorf(row.Line, "%s", err)
	} else if e.table == "" || e.column == "" {
		im.errorf(row.Line, "the table or the column is empty; fill in both on every row")
	}
	if namespace := row.Get("schema"); namespace != "" {
		e.table = namespace + "." + e.table
	}
	im.entries = append(im.entries, e)
}
