package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/consentproxy/consentproxy/config"
)

// result is what an application did in one scenario.
type result struct {
	startErr error  // why the application did not start
	pages    []page // one for each request, if it started
	data     data
	denied   []auditEvent
	observed int
	secrets  []secret          // what the scenario withholds
	subjects map[string]string // ids by login
	files    map[string][]byte // for -save
}

// run sends the requests to a new copy of the seed. An application that fails is a result, not an error.
func (f *fixture) run(ctx context.Context, s scenario, list []request) (result, error) {
	log.Printf("%s: %s", f.app.name(), s.name)
	if err := errors.Join(f.cluster.reset(ctx), replaceDir(ctx, f.home.Dir, f.seedDir())); err != nil {
		return result{}, err
	}
	r := result{subjects: f.subjects, files: map[string][]byte{}}
	start := time.Now()
	var err error
	if s.purpose == "" {
		err = f.visit(ctx, f.cluster.endpoint(runDatabase, appRole), list, &r)
	} else {
		err = f.visitThroughProxy(ctx, s, list, &r)
	}
	if err := errors.Join(err, f.save(s, r)); err != nil {
		return result{}, err
	}
	after, err := f.cluster.snapshot(ctx, runDatabase)
	if err != nil {
		return result{}, err
	}
	r.data = normalizer{f.seedData, f.app.randomColumns(), start, time.Now()}.normalize(after)
	if s.masks {
		loaded, err := config.Load(f.proxy.configPath)
		if err != nil {
			return result{}, err
		}
		r.secrets = withholder{loaded.Classification.Tables, loaded.Policy.Purpose(s.purpose), f.visible}.secrets(f.seedData, after)
	}
	return r, nil
}

// runDirectly makes a run to compare others with, which has to meet the list's expectations.
func (f *fixture) runDirectly(ctx context.Context, name string, list []request) (result, error) {
	direct, err := f.run(ctx, scenario{name: name}, list)
	if err != nil {
		return result{}, err
	}
	if err := errors.Join(direct.startErr, checkExpectations(list, direct.pages)); err != nil {
		return result{}, fmt.Errorf("without the proxy:\n%w", err)
	}
	return direct, nil
}

// visit starts the application, sends the requests and stops it.
func (f *fixture) visit(ctx context.Context, database endpoint, list []request, r *result) error {
	port, err := freePort()
	if err != nil {
		return err
	}
	server, err := f.app.start(ctx, instance{f.home, port, database})
	if err != nil {
		return err
	}
	if r.startErr = server.awaitPort(port); r.startErr == nil {
		r.pages = sendAll(ctx, port, list)
	}
	if err := server.stop(); err != nil {
		return err
	}
	r.files["application.log"] = server.log.Bytes()
	return ctx.Err()
}

func (f *fixture) visitThroughProxy(ctx context.Context, s scenario, list []request, r *result) error {
	port, err := freePort()
	if err != nil {
		return err
	}
	if r.files["consentproxy.yaml"], err = f.proxy.configure(f.policy, s, f.cluster.endpoint(runDatabase, proxyRole), port); err != nil {
		return err
	}
	if err := errors.Join(f.proxy.check(ctx), f.proxy.grant(ctx, s.purpose)); err != nil {
		return err
	}
	server, err := f.proxy.serve(ctx, port)
	if err != nil {
		return err
	}
	database := endpoint{port, runDatabase, appRole}
	if s.needsConsent {
		err = f.checkNotPeople(ctx, database)
	}
	// The proxy stops before its audit log is read, so that no event is still queued.
	if err := errors.Join(err, f.visit(ctx, database, list, r), server.stop()); err != nil {
		return err
	}
	r.files["proxy.log"] = server.log.Bytes()
	if state := server.cmd.ProcessState; !state.Success() {
		return fmt.Errorf("the proxy ended with %s:\n%s", state, excerpt(server.log.String()))
	}
	if r.files["report.txt"], err = f.proxy.report(ctx); err != nil {
		return err
	}
	if r.denied, err = f.proxy.events(ctx, "rejected"); err != nil {
		return err
	}
	observed, err := f.proxy.events(ctx, "observed")
	r.observed = len(observed)
	return err
}

func (f *fixture) save(s scenario, r result) error {
	if f.saveDir == "" {
		return nil
	}
	dir := filepath.Join(f.saveDir, f.app.name(), s.name)
	errs := []error{os.MkdirAll(dir, 0o755)}
	for name, content := range r.files {
		errs = append(errs, os.WriteFile(filepath.Join(dir, name), content, 0o644))
	}
	for i, p := range r.pages {
		errs = append(errs, os.WriteFile(filepath.Join(dir, fmt.Sprintf("%02d.txt", i+1)), fmt.Appendf(nil, "%s\n%s\n\n%s", p.request.Name, p, p.body), 0o644))
	}
	return errors.Join(errs...)
}
