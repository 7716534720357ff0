package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/consentproxy/consentproxy/internal/database/sandbox"
)

// fixture is a seeded application on a PostgreSQL of its own. Every run starts from a copy of it.
type fixture struct {
	app     application
	root    string // holds every file but PostgreSQL's
	saveDir string // empty to save nothing
	home    home
	cluster cluster
	proxy   proxy

	seedData  snapshot
	policy    []byte            // scan's proposal, with the application's policy.yaml laid over it
	subjects  map[string]string // ids by login
	notPeople []notPerson
	visible   []string // the ids of those, and of the people who consent
}

// notPerson is a row among the people that is nobody.
type notPerson struct {
	ID   string
	Name pgtype.Text
}

func (f *fixture) readNotPeople(ctx context.Context, conn *pgx.Conn) ([]notPerson, error) {
	rows, _ := conn.Query(ctx, f.app.notPeopleQuery())
	return pgx.CollectRows(rows, pgx.RowToStructByPos[notPerson])
}

// checkNotPeople reads their names through the proxy, since no page has them all.
func (f *fixture) checkNotPeople(ctx context.Context, database endpoint) error {
	conn, err := pgx.Connect(ctx, database.url())
	if err != nil {
		return err
	}
	got, err := f.readNotPeople(ctx, conn)
	if err == nil && (len(got) == 0 || !slices.Equal(got, f.notPeople)) {
		err = fmt.Errorf("the rows that are no people should read %v, and read %v", f.notPeople, got)
	}
	return errors.Join(err, conn.Close(ctx))
}

func newFixture(ctx context.Context, app application, o options) (*fixture, error) {
	c, err := startCluster(ctx)
	if err != nil {
		return nil, err
	}
	root, err := os.MkdirTemp("", "consentproxy-apps-")
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	f := &fixture{app: app, root: root, saveDir: o.save, cluster: c, proxy: proxy{o.proxy, filepath.Join(root, "consentproxy.yaml")}}
	for _, step := range []func(context.Context) error{f.seed, f.saveSeed, f.proposePolicy, f.findSubjects} {
		if err := step(ctx); err != nil {
			return nil, errors.Join(err, f.close())
		}
	}
	return f, nil
}

func (f *fixture) close() error { return errors.Join(f.cluster.Close(), os.RemoveAll(f.root)) }

func (f *fixture) seedDir() string { return filepath.Join(f.root, "seed") }

func (f *fixture) seed(ctx context.Context) (err error) {
	// The application's user has to reach its home.
	if err := os.Chmod(f.root, 0o711); err != nil {
		return err
	}
	if f.home, err = newHome(filepath.Join(f.root, "home")); err != nil {
		return err
	}
	port, err := freePort()
	if err != nil {
		return err
	}
	if err := f.app.seed(ctx, instance{f.home, port, f.cluster.endpoint(seedDatabase, appRole)}); err != nil {
		return fmt.Errorf("seed: %w", err)
	}
	// Applications store whole seconds, and no run may share one with the seed.
	time.Sleep(time.Second)
	if f.seedData, err = f.cluster.snapshot(ctx, seedDatabase); err != nil {
		return err
	}
	return replaceDir(ctx, f.seedDir(), f.home.Dir)
}

// saveSeed writes a dump of the seeded database, on which scan's subjects can be scored.
func (f *fixture) saveSeed(ctx context.Context) error {
	if f.saveDir == "" {
		return nil
	}
	pgDump, err := sandbox.Binary("pg_dump")
	if err != nil {
		return err
	}
	dump, err := output(command(ctx, pgDump, "--no-owner", f.cluster.endpoint(seedDatabase, appRole).url()))
	if err != nil {
		return err
	}
	dir := filepath.Join(f.saveDir, f.app.name())
	return errors.Join(os.MkdirAll(dir, 0o755), os.WriteFile(filepath.Join(dir, "seed.sql"), dump, 0o644))
}

func (f *fixture) proposePolicy(ctx context.Context) error {
	proposal, err := f.proxy.scan(ctx, f.cluster.endpoint(seedDatabase, appRole))
	if err != nil {
		return err
	}
	changes, err := testdata.ReadFile("testdata/" + f.app.name() + "/policy.yaml")
	if err != nil {
		return err
	}
	lines, err := countChanges(changes)
	if err != nil {
		return fmt.Errorf("policy.yaml: %w", err)
	}
	log.Printf("%s: %d lines of scan's proposal are changed", f.app.name(), lines)
	f.policy, err = mergeYAML(proposal, changes)
	return err
}

func (f *fixture) findSubjects(ctx context.Context) error {
	return f.cluster.withConn(ctx, seedDatabase, func(conn *pgx.Conn) error {
		var err error
		if f.notPeople, err = f.readNotPeople(ctx, conn); err != nil {
			return err
		}
		for _, row := range f.notPeople {
			f.visible = append(f.visible, row.ID)
		}
		f.subjects = map[string]string{}
		for _, p := range people {
			var subject string
			if err := conn.QueryRow(ctx, f.app.subjectQuery(), p.Login()).Scan(&subject); err != nil {
				return fmt.Errorf("find %s in the seed: %w", p.Login(), err)
			}
			if f.subjects[p.Login()] = subject; p.Consents {
				f.visible = append(f.visible, subject)
			}
		}
		return nil
	})
}
