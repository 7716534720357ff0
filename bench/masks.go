package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// Analytics and marketing may not use four of the 30 columns. The last 18 are open.
const masksPolicy = `
forbidden: mask
clients:
  - {user: app, application_name: unmasked, purpose: contractual}
  - {user: app, purpose: analytics}
  - {user: mailer, application_name: filtered, purpose: marketing}
  - {user: mailer, purpose: marketing, without_consent: mask}
tables:
  members:
    subject: email
    columns:
      {email: pii, name: pii, phone: pii, street: pii, city: pii, zip: pii, seen: pii,
       hash: confidential, token: confidential, card: {class: pci, mask: {last: 4}}, born: {class: sensitive, mask: {truncate: year}}}
`

func membersSQL() string {
	var open strings.Builder
	for i := range 6 {
		fmt.Fprintf(&open, ", id %% 7 AS number%d, 'word'::varchar(20) AS word%[1]d, true AS flag%[1]d", i)
	}
	return fmt.Sprintf(`CREATE UNLOGGED TABLE members AS
		SELECT id, email, name, '555-' || id AS phone, id || ' High Street' AS street, 'Oslo' AS city, '0150' AS zip, now() AS seen,
			md5(email) AS hash, md5(name) AS token, '4111111111111111' AS card, date '1970-01-01' + id AS born%s
		FROM customers WHERE id <= %d;
		ALTER TABLE members ADD PRIMARY KEY (id), ADD UNIQUE (email), ALTER email SET NOT NULL, ALTER name SET NOT NULL, ALTER hash SET NOT NULL;
		GRANT SELECT ON members TO everyone;
		ANALYZE members`, &open, keys)
}

func (s *stage) maskLines() (lines []line) {
	// Only people who consent are looked up, so that the filter too returns a row.
	script := fmt.Sprintf("\\set id 2 * random(1, %d)\nSELECT * FROM members WHERE id = :id", keys/2)
	add := func(work, against, user, otherApplication string, isMasked job) {
		for _, protocol := range []string{"simple", "prepared"} {
			start := func(ctx context.Context) (ours, theirs round, err error) {
				at, err := s.startMasking(ctx, user, isMasked)
				return pgbench(at.url(user), script, protocol, 16), pgbench(at.url(user)+"&application_name="+otherApplication, script, protocol, 16), err
			}
			lines = append(lines, line{cell(work, protocol, 16), against, "≥ 0.9", func(ctx context.Context) (string, error) {
				ours, theirs, err := start(ctx)
				if err != nil {
					return "", err
				}
				return s.race(ctx, ours, theirs)
			}, gauge{perSecond, func(ctx context.Context) (round, error) {
				ours, _, err := start(ctx)
				return ours, err
			}}})
		}
	}
	add("30 columns by key, 4 masked", "the same unmasked", "app", "unmasked", counts("SELECT count(token) FROM members", 0))
	add("30 columns by key, masked without consent", "the row filter", "mailer", "filtered", counts("SELECT count(*) - count(phone) FROM members", keys/2))
	return lines
}

// startMasking starts a proxy with masks, and checks that a user gets them.
func (s *stage) startMasking(ctx context.Context, user string, isMasked job) (at endpoint, err error) {
	if err := s.once("members", func() error {
		_, err := s.admin(ctx, "bench", membersSQL())
		return err
	}); err != nil {
		return at, err
	}
	if at, err = s.startProxyWith(ctx, "bench", masksPolicy); err != nil {
		return at, err
	}
	conn, err := pgconn.Connect(ctx, at.url(user))
	if err != nil {
		return at, err
	}
	defer conn.Close(ctx)
	return at, isMasked(ctx, conn)
}
