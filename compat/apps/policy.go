package main

import (
	"bytes"
	"fmt"

	"go.yaml.in/yaml/v3"
)

// maxChanges is how many lines of scan's proposal a DBA may have to change.
const maxChanges = 15

// changes is the form of an application's policy.yaml. It has no other keys, so that none goes uncounted
// and no subject is corrected.
type changes struct {
	Clients []clientRule
	Tables  map[string]struct{ Columns map[string]yaml.Node }
}

type clientRule struct {
	User, Purpose string
	Statements    []yaml.Node `yaml:",omitempty"`
}

// countChanges counts the lines as scan would lay them out: one for each column and for each entry of `statements`.
// The rule that gives the login its purpose is left out.
func countChanges(text []byte) (lines int, err error) {
	var c changes
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	decoder.KnownFields(true)
	if err := decoder.Decode(&c); err != nil {
		return 0, err
	}
	for _, rule := range c.Clients {
		lines += len(rule.Statements)
	}
	for _, table := range c.Tables {
		lines += len(table.Columns)
	}
	if lines > maxChanges {
		return lines, fmt.Errorf("it changes %d lines of scan's proposal, and may change %d", lines, maxChanges)
	}
	return lines, nil
}

// clientsUnder returns a policy's key `clients`, with another purpose in its rules.
func clientsUnder(policy []byte, purpose string) ([]byte, error) {
	var section struct{ Clients []clientRule }
	if err := yaml.Unmarshal(policy, &section); err != nil {
		return nil, err
	}
	for i := range section.Clients {
		section.Clients[i].Purpose = purpose
	}
	return yaml.Marshal(section)
}

// mergeYAML lays each document over those before it. Mappings merge by key, and any other value replaces.
func mergeYAML(documents ...[]byte) ([]byte, error) {
	merged := &yaml.Node{Kind: yaml.MappingNode}
	for _, text := range documents {
		var document yaml.Node
		if err := yaml.Unmarshal(text, &document); err != nil {
			return nil, fmt.Errorf("merge the configuration: %w", err)
		}
		for _, root := range document.Content {
			mergeNode(merged, root)
		}
	}
	return yaml.Marshal(merged)
}

func mergeNode(base, change *yaml.Node) {
	if base.Kind != yaml.MappingNode || change.Kind != yaml.MappingNode {
		*base = *change
		return
	}
	for i := 0; i < len(change.Content); i += 2 {
		key, value := change.Content[i], change.Content[i+1]
		if old := valueOf(base, key.Value); old != nil {
			mergeNode(old, value)
		} else {
			base.Content = append(base.Content, key, value)
		}
	}
}

func valueOf(mapping *yaml.Node, key string) *yaml.Node {
	for i := 0; i < len(mapping.Content); i += 2 {
		if mapping.Content[i].Value == key {
			return mapping.Content[i+1]
		}
	}
	return nil
}
