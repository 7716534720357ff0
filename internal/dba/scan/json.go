package scan

import (
	"encoding/json"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

const (
	mostKeys   = 200 // of a column; also bounds its paths
	longestKey = 63
)

// jsonPath is what a sample holds at one sequence of keys. Arrays do not count.
type jsonPath struct {
	keys      []string
	documents int   // that have it
	latest    int   // the last of those, by its number in the sample
	values    *kind // the strictest that a string there shows, or nil
}

// readJSON goes by tokens, so that a document that was cut short still counts.
func (t *tally) readJSON(text string, within *[len(detectors)]bool) {
	decoder := json.NewDecoder(strings.NewReader(text))
	var keys []string // the latest key of each open object
	for {
		token, err := decoder.Token()
		if err != nil {
			t.partlyRead = t.partlyRead || err != io.EOF || len(keys) > 0
			return
		}
		content, isString := token.(string)
		switch {
		case token == json.Delim('{'):
			keys = append(keys, "")
		case token == json.Delim('}'):
			keys = keys[:len(keys)-1]
		case !isString:
		case len(keys) > 0 && strings.HasPrefix(strings.TrimSpace(text[decoder.InputOffset():]), ":"):
			keys[len(keys)-1] = content
			t.addKey(content)
			t.addPath(keys)
		default:
			for i, d := range detectors {
				if d.form > distinctive || !d.is(content) {
					continue
				}
				within[i] = true
				if p := t.addPath(keys); p.values == nil || strictness(d.kind.class) > strictness(p.values.class) {
					p.values = d.kind
				}
			}
		}
	}
}

func (t *tally) addKey(key string) {
	switch {
	case slices.ContainsFunc(t.keys, func(n naming) bool { return n.text == key }):
	case len(key) > longestKey || len(t.keys) == mostKeys:
		t.partlyRead = true
	default:
		t.keys = append(t.keys, readName(key, splitCompounds(splitWords(key))))
	}
}

func (t *tally) addPath(keys []string) *jsonPath {
	id := strings.Join(keys, "\x00")
	p := t.paths[id]
	if p == nil {
		p = &jsonPath{keys: slices.Clone(keys)}
		if t.paths == nil {
			t.paths = map[string]*jsonPath{}
		}
		if len(t.paths) == mostKeys {
			t.partlyRead = true
			return p
		}
		t.paths[id] = p
	}
	if p.latest != t.values {
		p.documents, p.latest = p.documents+1, t.values
	}
	return p
}

// keyKind returns what a key suggests, or nil. Nested objects have names, notes and amounts of every sort.
func keyKind(key naming, in *table) *kind {
	if k := key.meaning(in, anyShape); k != &bareName && k != &freeText && k != &amount {
		return k
	}
	return nil
}

func (t *tally) strictestKey(in *table) (best *kind) {
	for _, key := range t.keys {
		if k := keyKind(key, in); k != nil && (best == nil || strictness(k.class) > strictness(best.class)) {
			best = k
		}
	}
	return best
}

// classAt returns the stricter of what a path's last key and its values suggest, or "".
func (t *tally) classAt(p *jsonPath, in *table) (class catalog.Class) {
	if i := slices.IndexFunc(t.keys, func(n naming) bool { return len(p.keys) > 0 && n.text == p.keys[len(p.keys)-1] }); i >= 0 {
		if k := keyKind(t.keys[i], in); k != nil {
			class = k.class
		}
	}
	if p.values != nil && strictness(p.values.class) > strictness(class) {
		class = p.values.class
	}
	return class
}

var fieldName = compile(`^[A-Za-z_][A-Za-z_-]*\d?$`)

// isStructure tells the keys that a program wrote from those that may be values, as in {"ann": {…}}, which are never printed.
func (t *tally) isStructure(p *jsonPath) bool {
	for i, key := range p.keys {
		upTo := t.paths[strings.Join(p.keys[:i+1], "\x00")]
		isRare := upTo == nil || upTo.documents < 2 || i < len(p.keys)-1 && 2*upTo.documents < t.values
		if isRare || !fieldName.matches(key) {
			return false
		}
	}
	return len(p.keys) > 0
}

func (db *database) proposePaths() {
	for _, t := range db.tables {
		for _, c := range t.columns {
			db.splitByPaths(t, c)
		}
	}
}

// splitByPaths makes a JSON column with keys of several classes pii, and lists the stricter keys.
// It leaves alone a column whose name or comment asks for more, and one that has stricter data where no path can say.
func (db *database) splitByPaths(t *table, c *column) {
	f, sample := &c.finding, &c.sample
	base := db.live.Base(c.Type)
	if base == nil || base.OID != schema.JSON && base.OID != schema.JSONB || f.imported || f.class != catalog.PII && (!f.ofContent || sample.partlyRead) {
		return
	}
	var paths []catalog.JSONPath
	seen := map[catalog.Class]bool{f.class: true}
	for _, id := range slices.Sorted(maps.Keys(sample.paths)) { // a key comes before those under it
		p := sample.paths[id]
		class := sample.classAt(p, t)
		if class == "" {
			continue
		}
		seen[class] = true
		if around := (&catalog.Column{Class: catalog.PII, Paths: paths}).ClassAt(p.keys); strictness(class) <= strictness(around) {
			continue
		}
		if sample.isStructure(p) {
			paths = append(paths, catalog.JSONPath{Keys: p.keys, Class: class})
		} else if f.class != catalog.PII {
			return
		}
	}
	isListed := func(class catalog.Class) bool {
		return class == catalog.PII || slices.ContainsFunc(paths, func(p catalog.JSONPath) bool { return p.Class == class })
	}
	for i, d := range detectors { // these are also found inside longer strings
		if f.class != catalog.PII && sample.within[i] > 0 && !isListed(d.kind.class) {
			return
		}
	}
	if paths == nil || len(seen) < 2 || !isListed(f.class) {
		return
	}
	if f.class != catalog.PII {
		*f = finding{class: catalog.PII, reason: "its JSON has personal data"}
	}
	f.paths, f.reason = paths, f.reason+"; the sampled keys under paths suggest a stricter class"
}
