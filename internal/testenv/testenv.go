// Package testenv finds what tests need from outside the repository. Where a thing is missing, the
// test skips with the reason; in CI (CI=true) it fails instead.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Root returns the repository's top folder.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		parent := filepath.Dir(dir)
		if parent == dir {
			t.Fatal("no go.mod above the test's folder")
		}
		dir = parent
	}
}

// Shared returns the path of a file or folder in the folder "shared" beside the repository, which
// holds the RFCs' YANG modules and samples from real devices.
func Shared(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(Root(t), "..", "shared", filepath.FromSlash(name))
	if _, err := os.Stat(path); err != nil {
		Missing(t, "../shared/"+name+" is not here")
	}
	return path
}

// Program returns the path of an outside program that CI installs.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, ok := find(name)
	if !ok {
		Missing(t, name+" is not on PATH")
	}
	return path
}

// OptionalProgram is [Program] for a peer that CI cannot install: the test skips there too.
func OptionalProgram(t testing.TB, name string) string {
	t.Helper()
	path, ok := find(name)
	if !ok {
		t.Skip(name + " is not on PATH")
	}
	return path
}

func find(name string) (string, bool) {
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, true
		}
	}
	return "", false
}

// Missing skips the test for want of something outside the repository, or fails it in CI.
func Missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}
