package main

import (
	"context"
	"crypto/rand"
	"errors"
	"os/exec"
	"strconv"
)

const redmineRoot = "/usr/share/redmine"

// redmine is Debian's package, served by WEBrick.
type redmine struct{}

func (redmine) name() string { return "redmine" }

func (r redmine) seed(ctx context.Context, in instance) error {
	err := errors.Join(in.makeDir("config"), in.makeDir("files"), in.makeDir("log"), in.makeDir("public"), in.makeDir("tmp"),
		in.writeFile("config/secret_key.txt", []byte(rand.Text())),
		in.install("redmine/Gemfile", "Gemfile"),
		in.install("redmine/database.yml", "config/database.yml"),
		in.install("redmine/seed.rb", "seed.rb"))
	if err != nil {
		return err
	}
	if _, err := output(r.command(ctx, in, "/usr/bin/rake", "db:migrate")); err != nil {
		return err
	}
	_, err = output(r.command(ctx, in, "/usr/bin/ruby", "-r./config/environment", in.path("seed.rb")))
	return err
}

func (r redmine) start(ctx context.Context, in instance) (*process, error) {
	if err := in.install("redmine/database.yml", "config/database.yml"); err != nil {
		return nil, err
	}
	return startProcess(r.command(ctx, in, "/usr/bin/rackup", "--env", "production", "--server", "webrick",
		"--host", loopback, "--port", strconv.Itoa(in.Port)))
}

func (redmine) command(ctx context.Context, in instance, path string, args ...string) *exec.Cmd {
	cmd := in.command(ctx, []string{
		// The package takes the name as a path under redmineRoot/instances. This one keeps our files out of the system's.
		"REDMINE_INSTANCE=../../../.." + in.Dir,
		"BUNDLE_GEMFILE=" + in.path("Gemfile"),
		"RUBYOPT=-rbundler/setup",
		"RAILS_ENV=production",
		"RAILS_LOG_TO_STDOUT=1",
		"SCHEMA=" + in.path("schema.rb"),
	}, path, args...)
	cmd.Dir = redmineRoot
	return cmd
}

func (redmine) signIn(login string) request {
	return request{Get: "/login", Form: "#login-form form", Set: map[string]string{"username": login, "password": password}, Shows: "Sign out"}
}

func (redmine) subjectQuery() string { return "SELECT id::text FROM users WHERE login = $1" }

func (redmine) notPeopleQuery() string {
	return "SELECT id::text, lastname FROM users WHERE type <> 'User' ORDER BY id"
}

func (redmine) randomColumns() []string {
	return []string{"tokens.value", "users.hashed_password", "users.salt"}
}
