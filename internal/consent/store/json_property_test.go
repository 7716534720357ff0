package store

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

var (
	jsonKeys = []string{"a", "b", "rest"}
	canary   = regexp.MustCompile(`canary\d+`)
)

// jsonRule is true or false if Keys is nil.
type jsonRule struct {
	Rest bool
	Keys map[string]jsonRule
}

func (r jsonRule) MarshalJSON() ([]byte, error) {
	if r.Keys == nil {
		return json.Marshal(r.Rest)
	}
	return json.Marshal(map[string]any{"rest": r.Rest, "keys": r.Keys})
}

func (r jsonRule) at(key string) jsonRule {
	if listed, ok := r.Keys[key]; ok {
		return listed
	}
	return jsonRule{Rest: r.Rest}
}

// jsonGenerator makes documents in which every withheld scalar is a canary of its own.
type jsonGenerator struct {
	*rand.Rand
	canaries int
}

func (g *jsonGenerator) rule(depth int) jsonRule {
	rule := jsonRule{Rest: g.IntN(2) == 0}
	if depth > 0 {
		rule.Keys = map[string]jsonRule{}
		for _, key := range jsonKeys[g.IntN(2):] {
			rule.Keys[key] = g.rule(g.IntN(depth))
		}
	}
	return rule
}

func (g *jsonGenerator) document(rule jsonRule, depth int) any {
	switch kind := g.IntN(6); {
	case depth > 0 && kind < 3:
		object := map[string]any{}
		for _, key := range jsonKeys {
			if g.IntN(4) > 0 {
				object[key] = g.document(rule.at(key), depth-1)
			}
		}
		return object
	case depth > 0 && kind < 5:
		array := make([]any, g.IntN(4))
		for i := range array {
			array[i] = g.document(rule, depth-1)
		}
		return array
	case rule.Rest:
		return []any{nil, 1.0, "open", true}[g.IntN(4)] // few, so that elements are often equal
	}
	g.canaries++
	return fmt.Sprint("canary", g.canaries)
}

// edit changes one place of a document, and may change its argument.
func (g *jsonGenerator) edit(doc any) any {
	fresh := g.document(jsonRule{Rest: true}, g.IntN(2))
	switch doc := doc.(type) {
	case map[string]any:
		key := jsonKeys[g.IntN(len(jsonKeys))]
		if g.IntN(3) == 0 {
			delete(doc, key)
		} else {
			doc[key] = g.edit(doc[key])
		}
		return doc
	case []any:
		if len(doc) == 0 {
			return append(doc, fresh)
		}
		switch i := g.IntN(len(doc)); g.IntN(6) {
		case 0:
			return slices.Delete(doc, i, i+1)
		case 1:
			return slices.Insert(doc, i, fresh)
		case 2:
			return append(doc, map[string]any{})
		case 3:
			slices.Reverse(doc)
		default:
			doc[i] = g.edit(doc[i])
		}
		return doc
	}
	return fresh
}

// withoutKeptParents drops from a mask the objects that given lacks and that hold nothing but such objects.
func withoutKeptParents(mask, given any) any {
	switch mask := mask.(type) {
	case map[string]any:
		written, _ := given.(map[string]any)
		for key, value := range mask {
			mask[key] = withoutKeptParents(value, written[key])
		}
		maps.DeleteFunc(mask, func(key string, value any) bool {
			_, isWritten := written[key]
			return !isWritten && cmp.Equal(value, map[string]any{})
		})
	case []any:
		if written, _ := given.([]any); len(written) == len(mask) {
			for i := range mask {
				mask[i] = withoutKeptParents(mask[i], written[i])
			}
		}
	}
	return mask
}

func TestMaskAndMergeProperties(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	client := f.client(s, new(strings.Builder))
	encode := func(value any) string {
		text, err := json.Marshal(value)
		must(t, err)
		return string(text)
	}
	decode := func(text string) (value any) {
		must(t, json.Unmarshal([]byte(text), &value))
		return value
	}
	canaries := func(text string) []string { return slices.Sorted(slices.Values(canary.FindAllString(text, -1))) }

	const rounds = 2000
	merges, refusals := 0, 0
	for seed := range uint64(rounds) {
		g := jsonGenerator{Rand: rand.New(rand.NewPCG(seed, 0))}
		kind, tree := []string{"json", "jsonb"}[seed%2], g.rule(3)
		rule, stored := encode(tree), encode(g.document(tree, 4))
		mask := func(doc string) string {
			return selectOne[string](t, client, "SELECT consent.mask_json($1::text::"+kind+", $2)::text", doc, rule)
		}
		merge := func(given string) string { return selectOne[string](t, client, mergeQuery(kind), stored, given, rule) }
		fail := func(problem, given, got string) {
			t.Fatalf("seed %d, %s: %s\nrule   %s\nstored %s\ngiven  %s\ngot    %s", seed, kind, problem, rule, stored, given, got)
		}

		shown := mask(stored)
		if canary.MatchString(shown) || strings.Count(shown, "open") != strings.Count(stored, "open") {
			fail("the mask has a withheld value, or lacks an open one", "", shown)
		}
		if got := merge(shown); got == refused || !cmp.Equal(decode(got), decode(stored)) || kind == "json" && got != stored {
			fail("writing the mask back changed the document", shown, got)
		}
		if got := merge(stored); canary.MatchString(stored) && got != refused {
			fail("withheld values could be written", stored, got)
		}

		edited := decode(shown)
		for range 1 + g.IntN(2) {
			edited = g.edit(edited)
		}
		given := encode(edited)
		got := merge(given)
		switch {
		case got == refused:
			refusals++
		case !slices.Equal(canaries(got), canaries(stored)):
			fail("a withheld value was lost or copied", given, got)
		case canary.MatchString(mask(got)):
			fail("a withheld value moved into the open", given, got)
		case !cmp.Equal(withoutKeptParents(decode(mask(got)), edited), edited):
			fail("the edit does not show", given, got)
		case canary.MatchString(stored) && !cmp.Equal(edited, decode(shown)):
			merges++
		}
	}
	if merges < rounds/10 || refusals < rounds/10 {
		t.Errorf("only %d edits were merged with withheld values and %d refused, of %d", merges, refusals, rounds)
	}
}
