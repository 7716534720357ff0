package schema

import (
	"cmp"
	"reflect"
	"slices"
)

// class is a kind of object.
type class int64

const (
	// These three are read one by one, when they are looked up.
	relationClass class = iota
	typeClass
	functionClass

	// The rest make up the globals.
	namespaceClass
	operatorClass
	castClass
	eventTriggerClass
	nameClass // objects that matter only because SQL texts name them
)

var lazyClasses = []class{relationClass, typeClass, functionClass}

// object is a class and an OID in one number, which the server can compute too.
type object int64

func objectOf(c class, oid OID) object { return object(c)<<32 | object(oid) }

func (o object) class() class { return class(o >> 32) }

func (o object) oid() OID { return OID(o & (1<<32 - 1)) }

// partKey identifies one row of one system catalog.
type partKey struct {
	object object // that the row belongs to
	source int    // an index into sources
	id     OID
	sub    int64
}

// part is one catalog row. Objects are assembled from parts.
type part struct {
	partKey
	lacksTexts bool
	failed     bool // deparsing it raised an error, which no client's transaction may risk

	Xmin      uint32
	Name      string
	Namespace OID
	Texts     []string // deparsed SQL
	Grants    string   // no object shows them, but sessions keep what follows from them
	Detail    detail
}

// detail is what a part holds besides its name and texts.
type detail interface {
	// addTo adds the part to its object. An object's parts come in the order of sources.
	addTo(a *assembly, p *part)
}

func (p *part) text(i int) string {
	if i >= len(p.Texts) {
		return ""
	}
	return p.Texts[i]
}

// hasSQL reports whether its texts may name other objects than a column's type.
func (p *part) hasSQL() bool {
	return p.source != columnSource && (p.lacksTexts || slices.ContainsFunc(p.Texts, func(text string) bool { return text != "" }))
}

func (p *part) equals(other *part) bool {
	same := *other
	same.Xmin = p.Xmin
	return reflect.DeepEqual(p, &same)
}

func byKey(parts []*part) map[partKey]*part {
	indexed := make(map[partKey]*part, len(parts))
	for _, p := range parts {
		indexed[p.partKey] = p
	}
	return indexed
}

// byObject sorts parts, and groups them.
func byObject(parts []*part) map[object][]*part {
	sortParts(parts)
	grouped := map[object][]*part{}
	for _, p := range parts {
		grouped[p.object] = append(grouped[p.object], p)
	}
	return grouped
}

func sortParts(parts []*part) {
	slices.SortFunc(parts, func(a, b *part) int {
		return cmp.Or(cmp.Compare(a.object, b.object), cmp.Compare(a.source, b.source), cmp.Compare(a.id, b.id), cmp.Compare(a.sub, b.sub))
	})
}
