// Command packaging builds a release: a static binary for each platform, a Debian package for each
// Linux one, and their checksums. It needs only Go, and runs from the root of the source tree.
//
//	go run ./packaging -version 1.2.3
package main

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

const allTargets = "linux/amd64,linux/arm64,darwin/amd64,darwin/arm64,windows/amd64"

var versionForm = regexp.MustCompile(`^\d+\.\d+\.\d+(-[0-9A-Za-z.]+)?$`)

func main() {
	version := flag.String("version", "0.0.0-devel", "the release's version")
	targets := flag.String("targets", allTargets, "the platforms, with commas between them")
	out := flag.String("out", "dist", "the folder for the files")
	flag.Parse()
	r := release{root: ".", out: *out, version: strings.TrimPrefix(*version, "v"), compile: compile}
	if err := r.build(strings.Split(*targets, ",")); err != nil {
		fmt.Fprintln(os.Stderr, "packaging:", err)
		os.Exit(1)
	}
}

type release struct {
	root, out, version string
	compile            func(path, goos, goarch, version string) error
}

func compile(path, goos, goarch, version string) error {
	fmt.Fprintln(os.Stderr, "building", path)
	cmd := exec.Command("go", "build", "-trimpath", "-ldflags", "-s -w -X main.version=v"+version, "-o", path, "./cmd/yangbridge")
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+goos, "GOARCH="+goarch)
	cmd.Stderr = os.Stderr
	return cmd.Run()
}

func (r *release) build(targets []string) error {
	if !versionForm.MatchString(r.version) {
		return fmt.Errorf("the version %q is not like 1.2.3 or 1.2.3-rc.1", r.version)
	}
	if _, err := os.Stat(filepath.Join(r.root, "cmd", "yangbridge")); err != nil {
		return fmt.Errorf("run this from the root of the source tree: %w", err)
	}
	if err := os.MkdirAll(r.out, 0o750); err != nil {
		return err
	}
	var sums []byte
	for _, target := range targets {
		files, err := r.buildTarget(target)
		if err != nil {
			return fmt.Errorf("%s: %w", target, err)
		}
		for _, path := range files {
			data, err := os.ReadFile(path)
			if err != nil {
				return err
			}
			sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(data), filepath.Base(path))
		}
	}
	return os.WriteFile(filepath.Join(r.out, "SHA256SUMS"), sums, 0o644) //nolint:gosec // it is to be published
}

// buildTarget returns the files that it has made.
func (r *release) buildTarget(target string) ([]string, error) {
	goos, goarch, ok := strings.Cut(target, "/")
	if !ok {
		return nil, fmt.Errorf("a target is a system and an architecture, as in %s", allTargets)
	}
	binary := filepath.Join(r.out, fmt.Sprintf("yangbridge_%s_%s_%s", r.version, goos, goarch))
	if goos == "windows" {
		binary += ".exe"
	}
	if err := r.compile(binary, goos, goarch, r.version); err != nil {
		return nil, err
	}
	if goos != "linux" || goarch != "amd64" && goarch != "arm64" { // the two that Debian calls as Go does
		return []string{binary}, nil
	}
	deb, err := r.buildDeb(binary, goarch)
	return []string{binary, deb}, err
}
