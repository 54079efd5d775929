// Modproxy packs the last commit as a module zip, in a folder that GOPROXY can name, and prints its
// version. Run it from the module's root:
//
//	go run ./internal/dev/modproxy DIR
package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"golang.org/x/mod/modfile"
	"golang.org/x/mod/module"
	"golang.org/x/mod/zip"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "modproxy:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 1 {
		return errors.New("give one argument, the folder to write")
	}
	root, err := os.Getwd()
	if err != nil {
		return err
	}
	goMod, modErr := exec.Command("git", "show", "HEAD:go.mod").Output()
	head, headErr := exec.Command("git", "log", "-1", "--format=%H %ct").Output()
	if err := errors.Join(modErr, headErr); err != nil {
		return fmt.Errorf("this needs a git checkout of the module: %w", err)
	}
	var commit string
	var seconds int64
	if _, err := fmt.Sscan(string(head), &commit, &seconds); err != nil {
		return err
	}
	when := time.Unix(seconds, 0).UTC()
	m := module.Version{Path: modfile.ModulePath(goMod), Version: module.PseudoVersion("v0", "", when, commit[:12])}
	var archive bytes.Buffer
	if err := zip.CreateFromVCS(&archive, m, root, commit, ""); err != nil {
		return err
	}
	dir := filepath.Join(args[0], filepath.FromSlash(m.Path), "@v")
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for name, data := range map[string][]byte{
		"list":              []byte(m.Version + "\n"),
		m.Version + ".info": fmt.Appendf(nil, `{"Version": %q, "Time": %q}`, m.Version, when.Format(time.RFC3339)),
		m.Version + ".mod":  goMod,
		m.Version + ".zip":  archive.Bytes(),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o644); err != nil {
			return err
		}
	}
	fmt.Println(m.Version)
	return nil
}
