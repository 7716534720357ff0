package bind

import (
	"context"

	"github.com/maypok86/otter/v2"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

const (
	// LongestCachedText is the length of the longest text from the catalog whose tree is kept.
	LongestCachedText = 4 << 10
	cachedTextBytes   = 512 << 10 // the trees take about a hundred times as much
)

// Trees parses for all analyses, and keeps the trees of short texts from the catalog. It is safe for concurrent use.
type Trees struct {
	parser *sqltext.Parser
	cache  *otter.Cache[string, *sqltext.Tree]
}

// NewTrees returns an empty cache in front of a parser.
func NewTrees(parser *sqltext.Parser) *Trees {
	return &Trees{parser, otter.Must(&otter.Options[string, *sqltext.Tree]{
		MaximumWeight: cachedTextBytes,
		Weigher:       func(text string, _ *sqltext.Tree) uint32 { return uint32(len(text)) + 16 },
	})}
}

// Parser parses for one analysis, and holds its trees' share of the memory budget until Release.
type Parser struct {
	ctx   context.Context
	trees *Trees
	held  []*sqltext.Tree
	long  map[longText]*sqltext.Tree
}

type longText struct {
	sql   string
	whole bool
}

// NewParser returns a parser that stops waiting for memory once ctx is done.
func (t *Trees) NewParser(ctx context.Context) *Parser { return &Parser{ctx: ctx, trees: t} }

func (p *Parser) parse(sql string, options sqltext.Options) (*sqltext.Tree, error) {
	tree, err := p.trees.parser.Parse(p.ctx, sql, options)
	if err == nil {
		p.held = append(p.held, tree)
	}
	return tree, err
}

// parseStored parses SQL that comes from the catalog.
func (p *Parser) parseStored(sql string, whole bool) (*sqltext.Tree, error) {
	if tree, found := p.trees.cache.GetIfPresent(sql); found {
		return tree, nil
	}
	key := longText{sql, whole}
	if tree := p.long[key]; tree != nil {
		return tree, nil
	}
	if len(sql) <= LongestCachedText {
		tree, err := p.trees.parser.Parse(p.ctx, sql, sqltext.Options{})
		if err == nil {
			p.trees.cache.Set(sql, tree)
		}
		return tree, err
	}
	tree, err := p.parse(sql, sqltext.Options{Whole: whole})
	if p.long == nil {
		p.long = map[longText]*sqltext.Tree{}
	}
	p.long[key] = tree
	return tree, err
}

// Release returns the memory of all that has been parsed.
func (p *Parser) Release() {
	for _, tree := range p.held {
		tree.Release()
	}
	p.held, p.long = nil, nil
}
