package traits

import "testing"

func TestEachTraitHasItsName(t *testing.T) {
	if got := (ChangesSettings | Writes | InlinesTemporary).String(); got != "ChangesSettings Writes InlinesTemporary" {
		t.Errorf("the names are out of step with the constants: %s", got)
	}
}
