package catalog

import (
	"fmt"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/input/spelling"
)

// Class is a kind of data. The zero value means that a column is unclassified.
type Class string

// The classes. Public and Deidentified are open to every statement; the others are protected.
const (
	Public       Class = "public"
	Deidentified Class = "deidentified"
	PII          Class = "pii"
	Sensitive    Class = "sensitive"
	PHI          Class = "phi"
	PCI          Class = "pci"
	Financial    Class = "financial"
	Confidential Class = "confidential"
)

// ParseClass reads a class in any case and spelling.
func ParseClass(name string) (Class, error) {
	return parseName("class", name, Public, Deidentified, PII, Sensitive, PHI, PCI, Financial, Confidential)
}

// Protected reports whether a statement needs a purpose to touch the class.
func (c Class) Protected() bool {
	return c != "" && c != Public && c != Deidentified
}

// Scope is the part of a person's data that a consent covers.
type Scope string

// The scopes. AllData covers every column; another scope covers the columns that list it.
const (
	AllData              Scope = "all_data"
	ContactInfo          Scope = "contact_info"
	AnalyticsOnly        Scope = "analytics_only"
	ContractualNecessity Scope = "contractual_necessity"
)

// ParseScope reads a scope in any case and spelling.
func ParseScope(name string) (Scope, error) {
	return parseName("scope", name, AllData, ContactInfo, AnalyticsOnly, ContractualNecessity)
}

func parseName[T ~string](kind, name string, known ...T) (T, error) {
	folded := spelling.Fold(name)
	if i := slices.IndexFunc(known, func(k T) bool { return spelling.Fold(string(k)) == folded }); i >= 0 {
		return known[i], nil
	}
	names := make([]string, len(known))
	for i, k := range known {
		names[i] = string(k)
	}
	return "", fmt.Errorf("unknown %s %q%s; use one of %s", kind, name, spelling.Suggest(name, names), strings.Join(names, ", "))
}
