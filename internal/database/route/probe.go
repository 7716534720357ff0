package route

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// Rejections are the bound conditions that the server does not accept, with its reasons.
type Rejections map[string]string

// Reason returns why the server rejects a condition, or "".
func (r Rejections) Reason(c *Condition) string {
	if len(r) == 0 || c == nil {
		return ""
	}
	return r[c.signature()]
}

// signature is all that the server's verdict depends on.
func (c *Condition) signature() string { return fmt.Sprint(c.types(), c.probeSQL()) }

func (c *Condition) types() []schema.OID {
	types := make([]schema.OID, len(c.columns))
	for i, column := range c.columns {
		types[i] = column.Type
	}
	return types
}

// probeSQL has parameters in the columns' places, so it needs no privilege on the table and waits for no lock.
func (c *Condition) probeSQL() string {
	columns := make([]string, len(c.columns))
	for i := range columns {
		columns[i] = "$" + strconv.Itoa(i+1) + " AS c" + strconv.Itoa(i)
	}
	row := func(name string) string { return "c" + strconv.Itoa(slices.Index(NamesOf(c.columns), name)) }
	return "SELECT FROM (SELECT " + strings.Join(columns, ", ") + " OFFSET 0) r WHERE " + c.Holds(row) + " LIMIT 0"
}

// Probe has the server parse and plan bound conditions, over a connection that is in no transaction. It reads no row.
func Probe(ctx context.Context, conn *pgconn.PgConn, conditions []*Condition) (Rejections, error) {
	rejections, tried := Rejections{}, map[string]bool{}
	for _, c := range conditions {
		signature := c.signature()
		if tried[signature] {
			continue
		}
		tried[signature] = true
		types := c.types()
		_, err := conn.Prepare(ctx, "", c.probeSQL(), types)
		if err == nil {
			for i, oid := range types {
				if base := c.live.Base(oid); base != nil { // a domain may refuse the NULL
					types[i] = base.OID
				}
			}
			_, err = conn.ExecParams(ctx, c.probeSQL(), make([][]byte, len(types)), types, nil, nil).Close()
		}
		reason, err := rejection(err)
		if err != nil {
			return nil, fmt.Errorf("have the server check a condition: %w", err)
		}
		if reason != "" {
			rejections[signature] = reason
		}
	}
	return rejections, nil
}

// rejection tells a fault of the SQL from a failure to ask.
func rejection(err error) (reason string, failure error) {
	const insufficientPrivilege, invalidRegularExpression = "42501", "2201B"
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	switch {
	case !ok:
		return "", err
	case refusal.Code == insufficientPrivilege: // a client may have what this login lacks
		return "", nil
	case refusal.Code == invalidRegularExpression:
		return "a regular expression in it is not valid", nil
	case strings.HasPrefix(refusal.Code, "22"): // the message would repeat the constant
		return "a constant in it does not fit its type or its operator (SQLSTATE " + refusal.Code + ")", nil
	case strings.HasPrefix(refusal.Message, "argument of IS TRUE "):
		return "it " + strings.TrimPrefix(refusal.Message, "argument of IS TRUE "), nil
	case slices.Contains([]string{"42", "0A", "3F"}, refusal.Code[:2]):
		return strings.ReplaceAll(refusal.Message, "pg_catalog.", ""), nil
	}
	return "", err
}
