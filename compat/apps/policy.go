package main

import (
	"fmt"

	"go.yaml.in/yaml/v3"
)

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
		switch old := valueOf(base, key.Value); {
		case old == nil:
			base.Content = append(base.Content, key, value)
		case key.Value == "subject": // halves of two routes make no route
			*old = *value
		default:
			mergeNode(old, value)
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
