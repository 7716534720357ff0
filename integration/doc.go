// Package integration tests the built binary against real PostgreSQL and real clients. It has no API.
//
// All tests share one server. Each makes its own database and proxy, which end with the test:
//
//	db := newDatabase(t, `CREATE TABLE people (id int, email text)`) // as the role "app", its owner
//	p := db.serve(t, `tables: {people: {columns: {email: pii}}}`)    // listen and database are added
//	eachProtocol(t, func(t *testing.T, proto protocol) {
//		c := p.connect(t, login{protocol: proto, purpose: "analytics"}) // db.connect goes around the proxy
//		c.wantRows(`SELECT count(email) FROM people`, "0")
//		c.exec(`RESET consent.purpose`)
//		c.wantDenied(`SELECT email FROM people`, "purpose_missing")
//	})
//
// Roles belong to the server, so tests that call newRole choose names of their own. A data race or a
// panic in a proxy's log fails the test that started it. Starting a proxy costs far more than
// connecting, so subtests share one.
package integration
