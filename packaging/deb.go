package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/md5" //nolint:gosec // dpkg --verify knows no other
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"time"
)

// file is a file of a package.
type file struct {
	name string
	mode int64
	data []byte
}

// buildDeb writes a package as deb(5) describes it, and returns its path.
func (r *release) buildDeb(binary, arch string) (string, error) {
	contents, err := r.contents(binary)
	if err != nil {
		return "", err
	}
	// To Debian, a pre-release comes before its release only if it has a tilde.
	version := strings.Replace(r.version, "-", "~", 1)
	control, err := r.control(contents, version, arch)
	if err != nil {
		return "", err
	}
	now := time.Now()
	controlTar, err1 := tarball(control, now)
	dataTar, err2 := tarball(contents, now)
	if err := errors.Join(err1, err2); err != nil {
		return "", err
	}
	archive := []byte("!<arch>\n")
	for _, member := range []file{{name: "debian-binary", data: []byte("2.0\n")}, {name: "control.tar.gz", data: controlTar}, {name: "data.tar.gz", data: dataTar}} {
		archive = fmt.Appendf(archive, "%-16s%-12d%-6d%-6d%-8s%-10d`\n%s", member.name, now.Unix(), 0, 0, "100644", len(member.data), member.data)
		if len(archive)%2 == 1 {
			archive = append(archive, '\n')
		}
	}
	deb := filepath.Join(r.out, fmt.Sprintf("yangbridge_%s_%s.deb", version, arch))
	return deb, os.WriteFile(deb, archive, 0o644) //nolint:gosec // it is to be published
}

// contents returns the files that the package installs.
func (r *release) contents(binary string) (files []file, err error) {
	add := func(name string, mode int64, source string) {
		data, failure := os.ReadFile(source)
		files, err = append(files, file{name, mode, data}), errors.Join(err, failure)
	}
	const doc = "usr/share/doc/yangbridge/"
	add("usr/bin/yangbridge", 0o755, binary)
	add("lib/systemd/system/yangbridge.service", 0o644, r.debian("yangbridge.service"))
	add("etc/yangbridge/yangbridge.yaml", 0o640, r.debian("yangbridge.yaml"))
	add(doc+"copyright", 0o644, filepath.Join(r.root, "LICENSE"))
	add(doc+"README.md", 0o644, filepath.Join(r.root, "README.md"))
	for _, folder := range []string{"docs", "examples"} {
		entries, failure := os.ReadDir(filepath.Join(r.root, folder))
		err = errors.Join(err, failure)
		for _, e := range entries {
			if !e.IsDir() && !strings.HasSuffix(e.Name(), ".go") {
				add(doc+folder+"/"+e.Name(), 0o644, filepath.Join(r.root, folder, e.Name()))
			}
		}
	}
	for _, c := range [][2]string{
		{"bash", "bash-completion/completions/yangbridge"},
		{"zsh", "zsh/vendor-completions/_yangbridge"},
		{"fish", "fish/vendor_completions.d/yangbridge.fish"},
	} {
		script, failure := r.completion(binary, c[0])
		files, err = append(files, file{"usr/share/" + c[1], 0o644, script}), errors.Join(err, failure)
	}
	return files, err
}

// completion asks the binary for a script, or the source if the binary is for another machine.
func (r *release) completion(binary, shell string) ([]byte, error) {
	if script, err := exec.Command(binary, "completion", shell).Output(); err == nil {
		return script, nil
	}
	cmd := exec.Command("go", "run", "./cmd/yangbridge", "completion", shell)
	cmd.Dir, cmd.Stderr = r.root, os.Stderr
	return cmd.Output()
}

func (r *release) debian(name string) string {
	return filepath.Join(r.root, "packaging", "debian", name)
}

func (r *release) control(contents []file, version, arch string) ([]file, error) {
	var sums, conffiles []byte
	var size int
	for _, f := range contents {
		if size += len(f.data)>>10 + 1; strings.HasPrefix(f.name, "etc/") {
			conffiles = fmt.Appendf(conffiles, "/%s\n", f.name)
		} else {
			sums = fmt.Appendf(sums, "%x  %s\n", md5.Sum(f.data), f.name) //nolint:gosec // as above
		}
	}
	files := []file{{"md5sums", 0o644, sums}, {"conffiles", 0o644, conffiles}}
	for _, name := range []string{"postinst", "prerm", "postrm"} {
		script, err := os.ReadFile(r.debian(name))
		if err != nil {
			return nil, err
		}
		files = append(files, file{name, 0o755, script})
	}
	fields, err := os.ReadFile(r.debian("control"))
	fields = fmt.Appendf(fields, "Version: %s\nArchitecture: %s\nInstalled-Size: %d\n", version, arch, size)
	return append(files, file{"control", 0o644, fields}), err
}

// tarball returns the files, each after its folders and owned by root, as a gzipped tar archive.
func tarball(files []file, at time.Time) ([]byte, error) {
	var archive bytes.Buffer
	zw := gzip.NewWriter(&archive)
	tw := tar.NewWriter(zw)
	var err error
	write := func(kind byte, f file) {
		err = errors.Join(err, tw.WriteHeader(&tar.Header{
			Typeflag: kind, Name: "./" + f.name, Mode: f.mode, Size: int64(len(f.data)),
			Uname: "root", Gname: "root", ModTime: at, Format: tar.FormatGNU,
		}))
		_, failure := tw.Write(f.data)
		err = errors.Join(err, failure)
	}
	made := map[string]bool{".": true}
	var makeFolder func(string)
	makeFolder = func(name string) {
		if !made[name] {
			made[name] = true
			makeFolder(path.Dir(name))
			write(tar.TypeDir, file{name: name + "/", mode: 0o755})
		}
	}
	write(tar.TypeDir, file{mode: 0o755})
	for _, f := range files {
		makeFolder(path.Dir(f.name))
		write(tar.TypeReg, f)
	}
	err = errors.Join(err, tw.Close(), zw.Close())
	return archive.Bytes(), err
}
