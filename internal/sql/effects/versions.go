package effects

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/sql/bind"
)

// content is what a variable may hold over some stretch of a body.
type content struct {
	whole    *Flow // all of it
	anyField *Flow // what any field may hold
	fields   map[string]*Flow
	earlier  []*content
	// parameter is set where it stands for whatever a call passes.
	parameter *parameter
}

func newContent(earlier ...*content) *content {
	c := &content{whole: &Flow{}, anyField: &Flow{}}
	c.whole.add(c.anyField)
	for _, source := range earlier {
		c.follow(source)
	}
	return c
}

func parameterContent(position int) *content {
	p := &parameter{position: position}
	return &content{whole: &Flow{parameter: &parameter{position: position, whole: true}}, anyField: &Flow{parameter: p}, parameter: p}
}

// follow lets it hold whatever another content does.
func (c *content) follow(source *content) {
	c.earlier = append(c.earlier, source)
	c.whole.add(source.whole)
	c.anyField.add(source.anyField)
	for name, field := range c.fields {
		field.add(source.field(name))
	}
}

func (c *content) field(name string) *Flow {
	if c.parameter != nil {
		return &Flow{parameter: &parameter{position: c.parameter.position, field: name}}
	}
	if c.fields[name] == nil {
		if c.fields == nil {
			c.fields = map[string]*Flow{}
		}
		field := &Flow{from: []*Flow{c.anyField}}
		c.fields[name] = field
		c.whole.add(field)
		for _, source := range c.earlier {
			field.add(source.field(name))
		}
	}
	return c.fields[name]
}

// versions follows the local variables through a body, so that one which is used again for something else does not
// carry its old values along. Wherever paths meet, it may hold anything that it held in the enclosing block.
type versions struct {
	frame  *frame
	locals []*bind.Variable
	blocks []versionBlock
}

type versionBlock struct {
	held    map[*bind.Variable][]*content // by the variables that the block has assigned, from before it on
	entered map[*bind.Variable]*content   // of a loop: what they hold at the start of a round
}

func newVersions(f *frame) versions {
	return versions{frame: f, locals: slices.DeleteFunc(slices.Clone(f.variables.All()), func(v *bind.Variable) bool { return !v.Local })}
}

// overwrite gives new content to the variables that a step is about to assign as a whole.
func (vs *versions) overwrite(step *bind.Step) {
	for _, names := range step.Targets {
		if v := vs.frame.variables.Named(names[0]); len(names) == 1 && v != nil && v.Local {
			vs.become(v, newContent())
		}
	}
}

func (vs *versions) become(v *bind.Variable, next *content) {
	if len(vs.blocks) > 0 {
		held := vs.blocks[len(vs.blocks)-1].held
		if held[v] == nil {
			held[v] = []*content{vs.frame.content(v)}
		}
		held[v] = append(held[v], next)
	}
	vs.frame.contents[v] = next
}

func (vs *versions) enter(loop bool) {
	block := versionBlock{held: map[*bind.Variable][]*content{}, entered: map[*bind.Variable]*content{}}
	for i := 0; loop && i < len(vs.locals); i++ {
		v := vs.locals[i]
		block.entered[v] = newContent(vs.frame.content(v))
		vs.become(v, block.entered[v])
	}
	vs.blocks = append(vs.blocks, block)
}

// branch starts an ELSE, a WHEN or an exception's handler.
func (vs *versions) branch() {
	held := vs.blocks[len(vs.blocks)-1].held
	for v, contents := range held {
		vs.frame.contents[v] = newContent(contents...)
		held[v] = []*content{contents[0], vs.frame.contents[v]}
	}
}

func (vs *versions) leave() {
	vs.branch()
	block := vs.blocks[len(vs.blocks)-1]
	vs.blocks = vs.blocks[:len(vs.blocks)-1]
	for v, contents := range block.held {
		after := vs.frame.contents[v]
		if start := block.entered[v]; start != nil {
			start.follow(after)
		}
		vs.frame.contents[v] = contents[0]
		vs.become(v, after)
	}
}
