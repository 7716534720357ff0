package api

import (
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/google/go-cmp/cmp"
)

// The integration tests hold each request and response against the same file.
func TestDescriptionListsExactlyTheRoutes(t *testing.T) {
	doc, err := openapi3.NewLoader().LoadFromData(description)
	if err == nil {
		err = doc.Validate(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	described, served := map[string]bool{}, map[string]bool{}
	for path, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			described[method+" "+path] = operation.Security != nil && len(*operation.Security) == 0
		}
	}
	for _, route := range new(api).routes() {
		served[route.method+" "+route.path] = route.open
	}
	if diff := cmp.Diff(described, served); diff != "" {
		t.Errorf("routes, and whether they need no token (-described +served):\n%s", diff)
	}
}
