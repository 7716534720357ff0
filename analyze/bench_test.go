package analyze_test

import (
	"testing"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/internal/sql/golden"
)

// BenchmarkOrdinaryStatements is for profiles. make bench has the figures that count.
func BenchmarkOrdinaryStatements(b *testing.B) {
	session, _ := golden.Load(b)
	analyzer := golden.NewAnalyzer()
	b.ReportAllocs()
	for b.Loop() {
		for _, sql := range []string{
			"SELECT email, name FROM customers WHERE id = 2",
			"SELECT c.id, c.email, o.note FROM customers c LEFT JOIN orders o ON o.id = c.id WHERE c.name LIKE 'A%' ORDER BY c.id DESC LIMIT 20",
			"SELECT lower(split_part(email, '@', 2)), count(*) FROM customers c WHERE EXISTS (SELECT FROM items i WHERE i.id = c.id) GROUP BY 1",
			"INSERT INTO customers (id, email, name) VALUES (2, 'ann@example.org', 'Ann') RETURNING id",
			"UPDATE customers SET name = 'Ann' WHERE id = 2 RETURNING id",
		} {
			analyzer.Analyze(session, analyze.Source{SQL: sql})
		}
	}
}
