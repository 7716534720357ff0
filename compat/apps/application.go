package main

import (
	"bytes"
	"context"
	"embed"

	"text/template"
)

// application adapts one program. Its requests are in testdata/NAME/requests.yaml, and its changes to scan's
// proposal in testdata/NAME/policy.yaml.
type application interface {
	name() string
	// seed fills an empty database and home directory, with all of people among the rest.
	seed(ctx context.Context, in instance) error
	// start runs the web server on a copy of what seed made, without waiting for it to listen.
	start(ctx context.Context, in instance) (*process, error)
	signIn(login string) request
	// subjectQuery selects the id of the person whose login is $1.
	subjectQuery() string
	// notPeopleQuery selects the id and the protected name of each group, organisation or anonymous user that is kept
	// among the people. They get no consent, and must be visible all the same.
	notPeopleQuery() string
	// randomColumns lists, as table.column, where two runs write different values other than the time, and neither is wrong.
	randomColumns() []string
}

// instance is what an application is configured with. Templates read its exported fields.
type instance struct {
	home
	Port     int // for HTTP, on loopback
	Database endpoint
}

//go:embed testdata
var testdata embed.FS

// render expands a template under testdata.
func (in instance) render(name string) ([]byte, error) {
	t, err := template.ParseFS(testdata, "testdata/"+name)
	if err != nil {
		return nil, err
	}
	var text bytes.Buffer
	err = t.Execute(&text, struct {
		instance
		People   []person
		Password string
	}{in, people, password})
	return text.Bytes(), err
}

// install expands a template under testdata into the home directory.
func (in instance) install(name, target string) error {
	text, err := in.render(name)
	if err != nil {
		return err
	}
	return in.writeFile(target, text)
}
