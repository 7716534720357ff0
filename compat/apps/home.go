package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
)

// home is the directory that holds all of an application's files, and the user who runs it there.
type home struct {
	Dir        string
	credential *syscall.Credential // nil for this process's own user
}

// newHome makes the directory. Root gives it to nobody, since Gitea refuses to run as root.
func newHome(dir string) (home, error) {
	h := home{Dir: dir}
	if os.Geteuid() == 0 {
		nobody, err := user.Lookup("nobody")
		if err != nil {
			return home{}, err
		}
		uid, uidErr := strconv.ParseUint(nobody.Uid, 10, 32)
		gid, gidErr := strconv.ParseUint(nobody.Gid, 10, 32)
		if err := errors.Join(uidErr, gidErr); err != nil {
			return home{}, err
		}
		h.credential = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	}
	return h, h.makeDir(".")
}

func (h home) path(name string) string { return filepath.Join(h.Dir, name) }

func (h home) own(name string) error {
	if h.credential == nil {
		return nil
	}
	return os.Lchown(h.path(name), int(h.credential.Uid), int(h.credential.Gid))
}

func (h home) makeDir(name string) error {
	return errors.Join(os.Mkdir(h.path(name), 0o700), h.own(name))
}

func (h home) writeFile(name string, data []byte) error {
	return errors.Join(os.WriteFile(h.path(name), data, 0o600), h.own(name))
}

// command prepares a program that inherits no variable, so that none can point it at another server.
func (h home) command(ctx context.Context, env []string, path string, args ...string) *exec.Cmd {
	cmd := command(ctx, path, args...)
	cmd.Dir = h.Dir
	cmd.Env = append([]string{"HOME=" + h.Dir, "TMPDIR=" + h.Dir, "PATH=/usr/bin:/bin", "LANG=C.UTF-8", "TZ=UTC"}, env...)
	cmd.SysProcAttr.Credential = h.credential
	return cmd
}

// replaceDir makes target a copy of source. Unlike os.CopyFS, cp keeps owners.
func replaceDir(ctx context.Context, target, source string) error {
	if err := os.RemoveAll(target); err != nil {
		return fmt.Errorf("replace %s: %w", target, err)
	}
	_, err := output(command(ctx, "cp", "-a", source, target))
	return err
}
