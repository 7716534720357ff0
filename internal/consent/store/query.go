package store

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"
)

// conditions builds a WHERE clause from a filter. It skips zero values, and keeps the first bad one's error.
// In a condition, %s stands for the value's parameter.
type conditions struct {
	parts []string
	args  []any
	err   error
}

func (q *conditions) fail(err error) { q.err = cmp.Or(q.err, err) }

func (q *conditions) add(condition string, value any) {
	q.args = append(q.args, value)
	q.parts = append(q.parts, fmt.Sprintf(condition, fmt.Sprint("$", len(q.args))))
}

func (q *conditions) equal(column, value string) { q.text(column, column+" = %s", value) }

func (q *conditions) text(field, condition, value string) {
	if value != "" {
		q.fail(checkText(field, value, maxText))
		q.add(condition, value)
	}
}

func (q *conditions) id(field, condition, value string) {
	if value == "" {
		return
	}
	id, err := parseID(field, value)
	if err != nil && field == "after" {
		err = &InvalidError{field, "is not a cursor from an earlier page"}
	}
	q.fail(err)
	q.add(condition, id)
}

func (q *conditions) moment(condition string, value time.Time) {
	if !value.IsZero() {
		q.add(condition, value)
	}
}

func (q *conditions) where() string { return cmp.Or(strings.Join(q.parts, " AND "), "true") }

func (q *conditions) limit(n int) string {
	if n < 0 {
		q.fail(&InvalidError{"limit", "is negative"})
	}
	q.args = append(q.args, n)
	return fmt.Sprintf(" LIMIT nullif($%d::bigint, 0)", len(q.args))
}

func parseID(field, text string) (string, error) {
	id, err := uuid.Parse(text)
	if err != nil {
		return "", &InvalidError{field, "is not a UUID"}
	}
	return id.String(), nil
}

// only returns the one row that a lookup by id found, or the error missing.
func only[T any](found []T, err, missing error, id string) (row T, _ error) {
	switch {
	case err != nil:
		return row, err
	case len(found) == 0:
		return row, fmt.Errorf("%w: %s", missing, id)
	}
	return found[0], nil
}

func inUTC(moments ...*time.Time) {
	for _, moment := range moments {
		if moment != nil {
			*moment = moment.UTC()
		}
	}
}
