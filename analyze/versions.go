package analyze

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/sql/plpgsql"
)

// content is what a variable may hold over some stretch of a body.
type content struct {
	whole   *flow // all of it
	loose   *flow // what any field may hold
	fields  map[string]*flow
	earlier []*content
}

func newContent(earlier ...*content) *content {
	c := &content{whole: &flow{}, loose: &flow{}}
	c.whole.add(c.loose)
	for _, source := range earlier {
		c.follow(source)
	}
	return c
}

// follow lets it hold whatever another content does.
func (c *content) follow(source *content) {
	c.earlier = append(c.earlier, source)
	c.whole.add(source.whole)
	c.loose.add(source.loose)
	for name, field := range c.fields {
		field.add(source.field(name))
	}
}

func (c *content) field(name string) *flow {
	if c.fields[name] == nil {
		field := &flow{from: []*flow{c.loose}}
		put(&c.fields, name, field)
		c.whole.add(field)
		for _, source := range c.earlier {
			field.add(source.field(name))
		}
	}
	return c.fields[name]
}

// versions follows the local variables through a body, so that one which is used again for something
// else does not carry its old values along. Wherever paths meet, it may hold anything that it held in
// the enclosing block.
type versions struct {
	locals map[*variable]bool
	blocks []versionBlock
}

type versionBlock struct {
	held    map[*variable][]*content // by the variables that the block has assigned, from before it on
	entered map[*variable]*content   // of a loop: what they hold at the start of a round
}

// newVersions picks the variables that are reached by their plain name alone, and only in the order of the text.
func newVersions(f *frame, program *plpgsql.Program, parameters map[*variable]bool) *versions {
	vs := &versions{locals: map[*variable]bool{}}
	for _, declaration := range program.Variables {
		if v := f.variables[declaration.Name]; v != nil && v.row == nil && !parameters[v] {
			vs.locals[v] = true
		}
	}
	for _, declaration := range program.Variables {
		delete(vs.locals, f.variables[declaration.AliasFor])
		if declaration.AliasFor != "" {
			delete(vs.locals, f.variables[declaration.Name])
		}
	}
	for _, step := range program.Steps {
		names := slices.Concat(step.Targets...)
		outOfOrder := step.Action == plpgsql.Open || step.Action == plpgsql.Fetch
		if outOfOrder || len(program.Labels) > 0 {
			names = append(append(names, namesIn(step.SQL)...), step.Cursor)
		}
		for _, name := range names {
			if slices.Contains(program.Labels, name) {
				return &versions{}
			}
			if outOfOrder {
				delete(vs.locals, f.variables[name])
			}
		}
	}
	return vs
}

// overwrite gives new content to the variables that a step is about to assign as a whole.
func (vs *versions) overwrite(f *frame, targets [][]string) {
	for _, names := range targets {
		if v := f.variables[names[0]]; len(names) == 1 && vs.locals[v] {
			vs.become(v, newContent())
		}
	}
}

func (vs *versions) become(v *variable, next *content) {
	if len(vs.blocks) > 0 {
		held := vs.blocks[len(vs.blocks)-1].held
		if held[v] == nil {
			held[v] = []*content{v.content}
		}
		held[v] = append(held[v], next)
	}
	v.content = next
}

func (vs *versions) enter(loop bool) {
	block := versionBlock{held: map[*variable][]*content{}}
	for v := range vs.locals {
		if loop {
			vs.become(v, newContent(v.content))
			put(&block.entered, v, v.content)
		}
	}
	vs.blocks = append(vs.blocks, block)
}

// branch starts an ELSE, a WHEN or an exception's handler.
func (vs *versions) branch() {
	held := vs.blocks[len(vs.blocks)-1].held
	for v, contents := range held {
		v.content = newContent(contents...)
		held[v] = []*content{contents[0], v.content}
	}
}

func (vs *versions) leave() {
	vs.branch()
	block := vs.blocks[len(vs.blocks)-1]
	vs.blocks = vs.blocks[:len(vs.blocks)-1]
	for v, contents := range block.held {
		after := v.content
		if start := block.entered[v]; start != nil {
			start.follow(after)
		}
		v.content = contents[0]
		vs.become(v, after)
	}
}
