package main

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
)

// importer finds packages by their paths.
type importer map[string]*types.Package

func (i importer) Import(path string) (*types.Package, error) {
	if pkg := i[path]; pkg != nil {
		return pkg, nil
	}
	return nil, fmt.Errorf("no public package mentions %s any more", path)
}

// importsOf offers the packages whose types the loaded ones mention.
func importsOf(loaded []*types.Package) importer {
	imports := importer{}
	for _, pkg := range loaded {
		for _, imported := range pkg.Imports() {
			imported.MarkComplete() // it holds only the types that are mentioned, and go/types refuses such a package
			imports[imported.Path()] = imported
		}
	}
	return imports
}

// readDeclarations type-checks a file that declarations wrote.
func readDeclarations(file, importPath string, imports importer) (*types.Package, error) {
	positions := token.NewFileSet()
	parsed, err := parser.ParseFile(positions, file, nil, 0)
	if err != nil {
		return nil, err
	}
	config := types.Config{Importer: imports, IgnoreFuncBodies: true}
	return config.Check(importPath, positions, []*ast.File{parsed}, nil)
}
