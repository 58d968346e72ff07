package store

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

// Left to itself, the server cuts a file off at its first damaged message, ignores a stream whose
// description is damaged, and may notice damage to its newest file only once it runs.

// dropIndexes has all files read, at the next start, of the streams that a text names.
func dropIndexes(dir, suspect string) error {
	names, err := streamNames(dir)
	for _, name := range names {
		if strings.Contains(suspect, name) {
			err = errors.Join(err, unlessAbsent(os.Remove(filesOfStream(dir, name).index())))
		}
	}
	return err
}

// mendStreams prepares the files for the server, and returns by stream those that it has not read.
// It adds to doubtful the streams that end in damage.
func mendStreams(dir, suspect string, doubtful map[string]bool, log *slog.Logger) (map[string]*unchecked, error) {
	if err := dropIndexes(dir, suspect); err != nil {
		return nil, err
	}
	names, err := streamNames(dir)
	left := map[string]*unchecked{}
	for _, name := range names {
		m := mender{streamFiles: filesOfStream(dir, name), log: log}
		if err := errors.Join(m.mendDescription(), m.mendMessages()); err != nil {
			return nil, fmt.Errorf("checking the files of %s: %w", name, err)
		}
		doubtful[name] = doubtful[name] || m.doubtful
		left[name] = newUnchecked(m.streamFiles, m.unread)
	}
	return left, err
}

type mender struct {
	streamFiles
	log      *slog.Logger
	buffer   bytes.Buffer
	doubtful bool
	unread   []indexedFile
}

// mendDescription removes one that is damaged, so that the stream is created anew over its messages.
func (m *mender) mendDescription() error {
	file, sumFile := filepath.Join(m.folder, server.JetStreamMetaFile), filepath.Join(m.folder, server.JetStreamMetaFileSum)
	text, err := os.ReadFile(file)
	sum, sumErr := os.ReadFile(sumFile)
	if err := errors.Join(unlessAbsent(err), unlessAbsent(sumErr)); err != nil {
		return err
	}
	if hex.EncodeToString(hashOf(m.name, text)) == string(sum) {
		return nil
	}
	m.log.Warn("the description of a stream is damaged, and is made anew", "file", file)
	return unlessAbsent(os.Remove(file))
}

// mendMessages looks at all files, as the server then does too, unless the index can be brought up to date.
func (m *mender) mendMessages() error {
	files, err := m.list()
	if err == nil && len(files) > 0 { // a crash may have come between a write and its sync, and readers will get that message
		err = syncFile(m.file(files[len(files)-1]))
	}
	if err != nil {
		return err
	}
	if m.name != bucketStreamName {
		if m.updateIndex(files) {
			return nil
		}
		// From an index that is ahead of the files, the server takes a last message that it lacks.
		if err := unlessAbsent(os.Remove(m.index())); err != nil {
			return err
		}
	}
	for i, n := range files {
		if err := m.mendFile(n, i == len(files)-1); err != nil {
			return err
		}
	}
	return nil
}

// updateIndex reads only what has been written since the index was. It reports false if anything is
// amiss there beyond an interrupted write, and leaves it to mendFile to say what.
func (m *mender) updateIndex(files []uint64) bool {
	old, _ := os.ReadFile(m.index())
	x, ok := parseIndex(m.name, old)
	// The counts differ once the server has met damage by itself, and it would then read all files.
	if !ok || !x.starts(files) || x.subject != nil && x.subject.messages != x.messages {
		return false
	}
	known := len(x.files) - 1
	for _, n := range files[known:] {
		s, err := m.read(n, &m.buffer)
		if err != nil || s.inside > 0 || !x.extend(n, s.kept) || !x.newest().isAllIn(storedMessages(s.kept)) {
			return false
		}
		if len(s.tail) > 0 && (n != files[len(files)-1] || !isTorn(s.tail) || truncateFile(m.file(n), len(s.kept)) != nil) {
			return false
		}
	}
	if current := x.encode(m.name); !bytes.Equal(current, old) && os.WriteFile(m.index(), current, 0o600) != nil {
		return false
	}
	if recent := slices.IndexFunc(x.files[:known], isRecent); recent >= 0 {
		if slices.ContainsFunc(x.files[recent:known], func(f indexedFile) bool { return m.checkFile(&f) != nil }) {
			return false
		}
		known = recent
	}
	m.unread = x.files[:known]
	return true
}

// isRecent reports whether the server may read from this file on as it starts, also after the clock was set back.
func isRecent(f indexedFile) bool { return time.Since(time.Unix(0, f.last.time)) < duplicatesWindow }

func (m *mender) mendFile(n uint64, newest bool) error {
	s, err := m.read(n, &m.buffer)
	damaged := s.inside + len(s.tail)
	if err != nil || damaged == 0 {
		return err
	}
	if err := unlessAbsent(os.Remove(m.index())); err != nil {
		return err
	}
	torn := newest && isTorn(s.tail)
	if s.inside > 0 || !torn {
		m.log.Error("a file of the store is damaged; what is intact in it is kept", "file", m.file(n), "damaged-bytes", damaged)
	}
	m.doubtful = m.doubtful || newest && !torn
	if s.inside == 0 {
		return nil // the server cuts off the end
	}
	if err = replaceFile(m.file(n), s.kept); err != nil && isNoRoom(err) { // a full store still has events to give
		m.log.Error("there is no room to mend the file, so what follows its first damage is lost", "file", m.file(n))
		m.doubtful = m.doubtful || newest
		return nil
	}
	return err
}
