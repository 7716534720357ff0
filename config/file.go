package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"go.yaml.in/yaml/v3"

	"github.com/consentproxy/consentproxy/internal/input/yamlfile"
)

const largestFile = 64 << 20

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("configuration %s: %w", path, fs.ErrNotExist)
	} else if err != nil {
		return nil, fmt.Errorf("cannot read the configuration: %w", err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, largestFile+1))
	if err != nil {
		return nil, fmt.Errorf("cannot read the configuration: %w", err)
	}
	if len(data) > largestFile {
		return nil, fmt.Errorf("%s is larger than %d MiB, which no configuration is; check the path", path, largestFile>>20)
	}
	return data, nil
}

// parse returns the file's one document. An empty file reads as an empty mapping.
func (r *reader) parse(data []byte) value {
	root := value{reader: r, line: 1, node: &yaml.Node{Kind: yaml.MappingNode}}
	if warning := yamlfile.Warning(r.path, data); warning != "" {
		r.warn(warning)
	}
	documents, fault := yamlfile.Parse(data)
	if fault != nil {
		r.errorf(fault.Line, "%s", fault.Cause)
	}
	if len(documents) > 1 {
		r.errorf(documents[1].Line, "a second YAML document starts here; remove the --- above it")
	}
	if len(documents) > 0 {
		root.node = documents[0]
	}
	return root
}
