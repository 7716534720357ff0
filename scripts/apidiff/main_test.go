package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const releasedSource = `package shop

import (
	"io"

	"example.com/m/internal/plan"
)

const Limit = 3

type Kind string

const Paid Kind = "paid"

type Order struct {
	Kind     Kind
	Internal facts
	Plans    map[string][]*plan.Plan
	serial   int
}

type Key struct{ ID int }

type facts struct{ Depth int }

type Store interface{ Find(Key) *Order }

func New() *Order { return nil }
func Open(r io.Reader) (*Order, error) { return nil, nil }
func Bind(p plan.Plan) *Order { return nil }
func (o *Order) Total() int { return 0 }
func (o *Order) Plan() *plan.Plan { return nil }
`

func writeModule(t *testing.T, source string) string {
	t.Helper()
	dir := t.TempDir()
	for path, text := range map[string]string{
		"go.mod":                     "module example.com/m\n\ngo 1.26\n",
		"shop/shop.go":               source,
		"internal/plan/plan.go":      "package plan\n\ntype Plan struct{}\n",
		"internal/sql/plan/moved.go": "package plan\n\ntype Plan []string\n",
	} {
		path = filepath.Join(dir, path)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestOnlyPromisedNamesMustStay(t *testing.T) {
	public := api{[]string{"shop"}, t.TempDir()}
	if err := public.record(writeModule(t, releasedSource)); err != nil {
		t.Fatal(err)
	}
	for _, test := range []struct{ name, from, to, want string }{
		{"an internal package moves", "internal/plan", "internal/sql/plan", ""},
		{"Internal has another type", "Internal facts", "Internal []int", ""},
		{"the type behind Internal changes", "Depth int", "Width string", ""},
		{"a function with an internal type goes", "func Bind(", "func bind(", ""},
		{"a method with an internal type goes", ") Plan()", ") plan()", ""},
		{"a field is added", "serial ", "Serial ", ""},
		{"a function goes", "func New(", "func newOrder(", "New: removed"},
		{"the last use of another package goes", "func Open(", "func open(", "no public package mentions io"},
		{"a function takes an internal type", "r io.Reader", "r io.Reader, p plan.Plan", "Open: changed"},
		{"a method changes", "Total() int", "Total() int64", "(*Order).Total: changed"},
		{"a field beside Internal goes", "Kind     Kind", "", "Order.Kind: removed"},
		{"a constant changes", `"paid"`, `"settled"`, "Paid: value changed"},
		{"an interface grows", "Find(Key) *Order", "Find(Key) *Order; Close()", "Store.Close: added"},
		{"a struct is no longer comparable", "ID int", "ID int; tags []string", "Key: old is comparable"},
		{"the package goes", "package shop", "package store", "package shop is missing"},
	} {
		t.Run(test.name, func(t *testing.T) {
			if !strings.Contains(releasedSource, test.from) {
				t.Fatalf("the source lacks %q", test.from)
			}
			err := public.check(writeModule(t, strings.Replace(releasedSource, test.from, test.to, 1)))
			if (err == nil) != (test.want == "") || err != nil && !strings.Contains(err.Error(), test.want) {
				t.Errorf("got %v, want %q", err, test.want)
			}
		})
	}
}

func TestMissingDeclarationsFail(t *testing.T) {
	err := api{[]string{"shop"}, t.TempDir()}.check(writeModule(t, releasedSource))
	if err == nil || !strings.Contains(err.Error(), "shop.txt") {
		t.Errorf("got %v, want the missing file named", err)
	}
}
