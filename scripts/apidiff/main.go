// Command apidiff fails if a public package has changed in a way that would break a program written for the
// released API. It runs golang.org/x/exp/apidiff against the declarations in released/, so it needs no git history.
// They were recorded from commit c17bce9.
//
//	go run ./scripts/apidiff                    # compare the working tree
//	go run ./scripts/apidiff -record CHECKOUT   # write released/ from a checkout of a release
package main

import (
	"errors"
	"flag"
	"fmt"
	"go/types"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

// api is the public packages of a module, and where their released declarations are kept.
type api struct {
	packages []string // directories at the top of the module, each after those that it imports
	released string
}

func main() {
	checkout := flag.String("record", "", "write the released API from the checkout in this `directory`")
	flag.Parse()
	public := api{[]string{"wire", "catalog", "analyze", "enforce", "config"}, "scripts/apidiff/released"}
	var err error
	if *checkout != "" {
		err = public.record(*checkout)
	} else {
		err = public.check(".")
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "apidiff:", err)
		os.Exit(1)
	}
}

func (a api) file(pkg *types.Package) string { return filepath.Join(a.released, pkg.Name()+".txt") }

func (a api) record(module string) error {
	loaded, err := a.load(module)
	if err != nil {
		return err
	}
	for _, pkg := range loaded {
		source, err := declarations(pkg)
		if err != nil {
			return err
		}
		if err := os.WriteFile(a.file(pkg), source, 0o644); err != nil {
			return err
		}
	}
	return a.check(module) // fails if the declarations do not say what the packages do
}

func (a api) check(module string) error {
	loaded, err := a.load(module)
	if err != nil {
		return err
	}
	imports := importsOf(loaded)
	var broken []string
	for _, current := range loaded {
		released, err := readDeclarations(a.file(current), current.Path(), imports)
		if err != nil {
			return fmt.Errorf("read the released API: %w", err)
		}
		imports[released.Path()] = released
		for _, change := range apidiff.Changes(released, current).Changes {
			if !change.Compatible {
				broken = append(broken, current.Name()+": "+change.Message)
			}
		}
	}
	if broken != nil {
		return errors.New("incompatible with the released API:\n" + strings.Join(broken, "\n"))
	}
	return nil
}

// load returns the public packages in their order.
func (a api) load(module string) ([]*types.Package, error) {
	var patterns []string
	for _, name := range a.packages {
		patterns = append(patterns, "./"+name)
	}
	found, err := packages.Load(&packages.Config{Dir: module, Mode: packages.NeedName | packages.NeedTypes | packages.NeedImports}, patterns...)
	if err != nil {
		return nil, err
	}
	byName := map[string]*types.Package{}
	for _, pkg := range found {
		if len(pkg.Errors) > 0 {
			return nil, pkg.Errors[0]
		}
		byName[pkg.Name] = pkg.Types
	}
	loaded := make([]*types.Package, len(a.packages))
	for i, name := range a.packages {
		if loaded[i] = byName[name]; loaded[i] == nil {
			return nil, fmt.Errorf("package %s is missing", name)
		}
	}
	return loaded, nil
}
