package sandbox

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

const actAsParent = "SANDBOX_TEST_PARENT"

func TestMain(m *testing.M) {
	if os.Getenv(actAsParent) == "" {
		os.Exit(m.Run())
	}
	p, err := Start(context.Background(), Options{})
	if err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
	fmt.Println(p.Addr(), p.root)
	_, _ = io.Copy(io.Discard, os.Stdin)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got error %v, want one with %q", err, part)
	}
}

func show(ctx context.Context, url, setting string) (value string, err error) {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return "", err
	}
	defer conn.Close(ctx)
	err = conn.QueryRow(ctx, "SELECT current_setting($1)", setting).Scan(&value)
	return value, err
}

func gone(addr, root string) bool {
	conn, err := net.Dial("tcp", addr)
	if err == nil {
		conn.Close()
		return false
	}
	_, err = os.Stat(root)
	return errors.Is(err, fs.ErrNotExist)
}

func TestLifeCycle(t *testing.T) {
	t.Setenv("TMPDIR", t.TempDir()) // closed to other users
	t.Setenv("PGDATESTYLE", "German")
	ctx := t.Context()
	p, err := Start(ctx, Options{
		Settings: map[string]string{"my.text": `it's a \ "value"`},
		HBA:      "host template1 all 127.0.0.1/32 trust",
	})
	must(t, err)
	t.Cleanup(func() { must(t, p.Close()) })
	url := p.SuperuserURL("postgres")

	for setting, want := range map[string]string{
		"server_encoding": "UTF8", "fsync": "off", "DateStyle": "ISO, MDY", "my.text": `it's a \ "value"`,
	} {
		if got, err := show(ctx, url, setting); got != want {
			t.Errorf("%s = %q, %v; want %q", setting, got, err, want)
		}
	}
	_, err = show(ctx, p.URL(Superuser, "wrong", "postgres"), "port")
	wantError(t, err, "28P01")
	_, err = show(ctx, fmt.Sprintf("host=%s port=%d user=postgres password=%s", p.SocketDir, p.Port, p.password), "port")
	must(t, err)
	_, err = show(ctx, p.URL(Superuser, "", "template1"), "port")
	must(t, err)

	_, err = p.WriteFile("../outside", nil)
	wantError(t, err, "not a name inside")
	_, err = p.WriteFile("postgresql.auto.conf", []byte("my.text = 'new'"))
	must(t, err)
	must(t, p.Reload())
	if got, err := show(ctx, url, "my.text"); got != "new" {
		t.Errorf("after Reload: %q, %v", got, err)
	}

	must(t, p.Stop())
	_, err = show(ctx, url, "port")
	wantError(t, err, "refused")
	must(t, p.Restart())
	_, err = show(ctx, url, "port")
	must(t, err)

	must(t, p.Close())
	if !gone(p.Addr(), p.root) {
		t.Error("Close left the server or its files behind")
	}
	wantError(t, p.Restart(), "after Close")
}

func TestServerEndsWithAKilledParent(t *testing.T) {
	parent := exec.CommandContext(t.Context(), os.Args[0])
	parent.Env = append(os.Environ(), actAsParent+"=1")
	stdin, err := parent.StdinPipe()
	must(t, err)
	defer stdin.Close()
	stdout, err := parent.StdoutPipe()
	must(t, err)
	must(t, parent.Start())
	line, err := bufio.NewReader(stdout).ReadString('\n')
	must(t, err)
	addr, root, _ := strings.Cut(strings.TrimSpace(line), " ")
	if !strings.HasPrefix(addr, loopback) || gone(addr, root) {
		t.Fatalf("no server started: %s", line)
	}

	must(t, parent.Process.Kill())
	wantError(t, parent.Wait(), "killed")
	for deadline := time.Now().Add(30 * time.Second); !gone(addr, root); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the server or its files outlived the parent")
		}
	}
}

func TestDurableAndWithoutAPostgresUser(t *testing.T) {
	usual := unprivilegedUsers
	defer func() { unprivilegedUsers = usual }()
	unprivilegedUsers = append([]string{"no-such-user"}, usual[1:]...)

	p, err := Start(t.Context(), Options{Durable: true})
	must(t, err)
	t.Cleanup(func() { must(t, p.Close()) })
	if got, err := show(t.Context(), p.SuperuserURL("postgres"), "fsync"); got != "on" {
		t.Errorf("fsync = %q, %v; want on", got, err)
	}
}

func TestFailedStartSaysWhy(t *testing.T) {
	_, err := Start(t.Context(), Options{Settings: map[string]string{"no_such_setting": "1"}})
	wantError(t, err, `unrecognized configuration parameter "no_such_setting"`)

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Start(ctx, Options{}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want a cancellation", err)
	}

	t.Setenv(binSetting, t.TempDir())
	_, err = Start(t.Context(), Options{})
	wantError(t, err, "correct or unset it")
}

func TestBinaryFallsBackForClientTools(t *testing.T) {
	server, clients := t.TempDir(), t.TempDir()
	for dir, names := range map[string][]string{server: {"initdb", "postgres"}, clients: {"initdb", "psql"}} {
		for _, name := range names {
			must(t, os.WriteFile(filepath.Join(dir, name), nil, 0o700))
		}
	}
	t.Setenv(binSetting, server)
	t.Setenv("PATH", clients)
	for name, dir := range map[string]string{"initdb": server, "psql": clients} {
		if got, err := Binary(name); got != filepath.Join(dir, name) {
			t.Errorf("Binary(%s) = %q, %v; want it in %s", name, got, err, dir)
		}
	}
	_, err := Binary("pg_nothing")
	wantError(t, err, "cannot find PostgreSQL's pg_nothing")
}

func TestVersionIn(t *testing.T) {
	for dir, want := range map[string]int{
		"/usr/lib/postgresql/9.6/bin":         9,
		"/usr/pgsql-16/bin":                   16,
		"/opt/homebrew/opt/postgresql@18/bin": 18,
		"/usr/local/pgsql/bin":                0,
	} {
		if got := versionIn(dir); got != want {
			t.Errorf("versionIn(%s) = %d, want %d", dir, got, want)
		}
	}
}
