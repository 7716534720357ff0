package catalog

import (
	"slices"
	"strings"
	"testing"
)

func TestClassesOf(t *testing.T) {
	column := Column{Class: PII}
	for path, class := range map[string]Class{
		"lang": Public, "health": PHI, "health.units": Public, "billing.iban": Financial, "prefs": Public, "prefs.faith": Sensitive, "years.2024": PCI,
	} {
		column.Paths = append(column.Paths, JSONPath{strings.Split(path, "."), class})
	}
	for steps, want := range map[string][]Class{
		"":                {Financial, PCI, PHI, PII, Sensitive},
		"name":            {PII},
		"Lang":            {PII},
		"name health":     {PII},
		"lang":            {Public},
		"lang region":     {Public},
		"health":          {PHI},
		"health pulse":    {PHI},
		"health units":    {Public},
		"billing":         {Financial, PII},
		"billing city":    {PII},
		"billing iban":    {Financial},
		"billing iban cc": {Financial},
		"prefs":           {Public, Sensitive},
		"prefs theme":     {Public},
		// A number is a position in an array, or a key.
		"0 health":        {PHI, PII},
		"billing -1 iban": {Financial, PII},
		"billing 0 0":     {Financial, PII},
		"prefs 1 theme":   {Public},
		"years 2024":      {PCI, PII},
	} {
		if got := column.ClassesOf(strings.Fields(steps)); !slices.Equal(got, want) {
			t.Errorf("%q: got %v, want %v", steps, got, want)
		}
	}
}
