package main

import (
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/yangbridge/yangbridge/internal/testenv"
)

const cliArchive = "../../gateway/testdata/whole-1.backup"

func TestBackupAndRestoreTakeFilesAndPipes(t *testing.T) {
	dir := t.TempDir()
	first, second, file := filepath.Join(dir, "first"), filepath.Join(dir, "second"), filepath.Join(dir, "archive")
	cli(t, "restore", "--data-dir", first, cliArchive).exits(0, "Restored 6 records in 2 logs", "will be used again")
	piped := cli(t, "backup", "--data-dir", first, "-").exits(0).stdout.String()
	cliStart(t, strings.NewReader(piped[:len(piped)/2]), "restore", "--data-dir", second, "-").exits(1, "cut short")
	cliStart(t, strings.NewReader(piped), "restore", "--data-dir", second, "-").exits(0, "Restored 6 records")
	if p := cli(t, "backup", "--data-dir", second, file).exits(0); strings.Count(p.stderr.String(), "\n") != 1 || strings.Contains(p.stderr.String(), "\r") {
		t.Errorf("off a terminal it wrote %q", p.stderr)
	}
	if info, err := os.Stat(file); err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the archive is %v, %v", info, err)
	}

	before := cliRead(t, file)
	cli(t, "backup", "--data-dir", filepath.Join(dir, "misspelt"), file).exits(1, "no gateway has run on it")
	cli(t, "backup", "--data-dir", first, dir).exits(1, "no ordinary file")
	cli(t, "restore", "--data-dir", filepath.Join(dir, "third"), cliSample("events.xml")).exits(1, "no archive")
	cli(t, "restore", "--data-dir", first).exits(2, "name one archive")
	cli(t, "backup", "--data-dir", first, "--config", "c.yaml", file).exits(2, "not both")
	if entries, _ := os.ReadDir(dir); len(entries) != 3 || cliRead(t, file) != before {
		t.Errorf("commands that failed have changed the archive, or left something: %v", entries)
	}
}

func TestAnInterruptedRestoreLeavesNoStore(t *testing.T) {
	dir := t.TempDir()
	archive, err := os.ReadFile(cliArchive)
	if err != nil {
		t.Fatal(err)
	}
	stalled, w := io.Pipe()
	t.Cleanup(func() { _ = w.Close() })
	p := cliStart(t, io.MultiReader(strings.NewReader(string(archive[:len(archive)-20])), stalled), "restore", "--data-dir", dir, "-")
	testenv.Eventually(t, func() bool {
		values, _ := os.ReadDir(filepath.Join(dir, "values"))
		return len(values) > 0
	}, p.stderr.String)
	p.interrupt()
	p.exits(1, "interrupted while restoring")
	cli(t, "backup", "--data-dir", dir, "-").exits(1, "no gateway has run on it")
}
