package integration

import (
	"strings"
	"testing"
)

func TestMasksThatDoNotLoad(t *testing.T) {
	t.Parallel()
	p := serveClinic(t, "")
	c := p.connect(t, login{purpose: "analytics"})
	faults := []struct{ column, message string }{
		{"city: {class: sensitive, mask: scramble}", `tables.patients.columns.city.mask: unknown mask`},
		{"city: {class: sensitive, mask: {truncate: year}}", "the mask `truncate` does not fit patients.city (text)"},
		{"city: {class: sensitive, paths: {zip: public}}", "patients.city (text) has `paths`"},
	}
	file := func(column string) string { return clinicTables + "      " + column + "\nforbidden: mask\n" }

	for i, fault := range faults {
		p.reload(t, file(fault.column))
		eventually(t, "the failed reload", func() bool { return strings.Count(p.log(t), "reload failed") == i+1 })
		wantContains(t, p.log(t), p.configPath+":9: "+fault.message)
		c.wantRows("SELECT city FROM patients WHERE id = 1", "Oslo")
		c.wantDenied(selectSSN, "purpose_forbidden")
	}

	c.close()
	p.stop(t)
	for _, fault := range faults {
		p.writeConfig(t, file(fault.column))
		refused := p.cli(t, "serve")
		if wantContains(t, refused.stderr, p.configPath+":9: "+fault.message); refused.exitCode == 0 {
			t.Errorf("%s: serve ended without an error", fault.column)
		}
	}
}
