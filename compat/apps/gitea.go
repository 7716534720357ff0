package main

import (
	"context"
	"errors"
	"os/exec"
	"path/filepath"
)

// gitea is conda-forge's build.
type gitea struct{ binDir string }

func (gitea) name() string { return "gitea" }

// seed makes the administrator on the command line, and the rest through the API.
func (g gitea) seed(ctx context.Context, in instance) error {
	text, err := in.render("gitea/seed.yaml")
	if err != nil {
		return err
	}
	list, err := parseRequests("gitea/seed.yaml", text)
	if err != nil {
		return err
	}
	if err := in.install("gitea/app.ini", "app.ini"); err != nil {
		return err
	}
	admin := people[0]
	for _, args := range [][]string{
		{"migrate"},
		{"admin", "user", "create", "--admin", "--username", admin.Login(), "--fullname", admin.First + " " + admin.Last,
			"--email", admin.Email(), "--password", password},
	} {
		if _, err := output(g.command(ctx, in, args...)); err != nil {
			return err
		}
	}
	server, err := g.start(ctx, in)
	if err != nil {
		return err
	}
	if err = server.awaitPort(in.Port); err == nil {
		err = checkExpectations(list, sendAll(ctx, in.Port, list))
	}
	return errors.Join(err, server.stop())
}

func (g gitea) start(ctx context.Context, in instance) (*process, error) {
	if err := in.install("gitea/app.ini", "app.ini"); err != nil {
		return nil, err
	}
	return startProcess(g.command(ctx, in, "web"))
}

func (g gitea) command(ctx context.Context, in instance, args ...string) *exec.Cmd {
	return in.command(ctx, []string{"PATH=" + g.binDir + ":/usr/bin:/bin"}, filepath.Join(g.binDir, "gitea"),
		append([]string{"--work-path", in.Dir, "--config", in.path("app.ini")}, args...)...)
}

func (gitea) signIn(login string) request {
	return request{Get: "/user/login", Form: `form[action="/user/login"]`, Set: map[string]string{"user_name": login, "password": password}, Shows: "Sign Out"}
}

func (gitea) subjectQuery() string { return `SELECT id::text FROM "user" WHERE name = $1` }

func (gitea) notPeopleQuery() string {
	return `SELECT id::text, name FROM "user" WHERE type <> 0 ORDER BY id`
}

func (gitea) randomColumns() []string {
	return []string{
		"user.passwd", "user.salt", "user.rands",
		// Each watcher gets a row, in the order of a Go map or of a SELECT without ORDER BY.
		"notification.id", "action.id",
		// Each assignable person gets a row in the order of their names, which for some is a mask.
		"issue_user.id",
	}
}
