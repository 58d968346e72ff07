package store

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/minio/highwayhash"
	"github.com/nats-io/nats-server/v2/server"
)

// This file alone knows how the NATS server lays out its files. Left to itself, the server cuts a file
// off at its first damaged message, ignores a stream whose description is damaged, and may notice
// damage to its newest file only once it runs.

const (
	serverFolder = "jetstream"
	// A stored message is its length, sequence, time and subject's length, little-endian; the subject;
	// the length of the headers if the message's length has hasHeaders set; the data; and a hash.
	storedHeader = 4 + 8 + 8 + 2
	hasHeaders   = 1 << 31
	maxStored    = 2 << 20
)

func streamsFolder(dir string) string { return filepath.Join(dir, serverFolder, "$G", "streams") }

func indexFile(stream string) string { return filepath.Join(stream, "msgs", "index.db") }

func streamNames(dir string) (names []string, err error) {
	entries, err := os.ReadDir(streamsFolder(dir))
	for _, entry := range entries {
		if entry.IsDir() && !strings.HasPrefix(entry.Name(), ".") {
			names = append(names, entry.Name())
		}
	}
	return names, unlessAbsent(err)
}

func unlessAbsent(err error) error {
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	return err
}

// dropIndexes has the server read all files of the streams that a text names, at its next start.
func dropIndexes(dir, suspect string) error {
	names, err := streamNames(dir)
	for _, name := range names {
		if strings.Contains(suspect, name) {
			err = errors.Join(err, unlessAbsent(os.Remove(indexFile(filepath.Join(streamsFolder(dir), name)))))
		}
	}
	return err
}

// mendStreams prepares the files for the server, and adds to doubtful the streams that end in damage.
func mendStreams(dir, suspect string, doubtful map[string]bool, log *slog.Logger) error {
	if err := dropIndexes(dir, suspect); err != nil {
		return err
	}
	names, err := streamNames(dir)
	for _, name := range names {
		m := mender{name: name, folder: filepath.Join(streamsFolder(dir), name), log: log}
		if err := errors.Join(m.mendDescription(), m.mendMessages()); err != nil {
			return fmt.Errorf("checking the files of %s: %w", name, err)
		}
		doubtful[name] = doubtful[name] || m.doubtful
	}
	return err
}

type mender struct {
	name, folder string
	log          *slog.Logger
	buffer       bytes.Buffer
	doubtful     bool
}

func hashFor(name string) hash.Hash64 {
	key := sha256.Sum256([]byte(name))
	h, _ := highwayhash.New64(key[:]) // it fails only for a key of another size
	return h
}

// mendDescription removes one that is damaged, so that the stream is created anew over its messages.
func (m *mender) mendDescription() error {
	file, sumFile := filepath.Join(m.folder, server.JetStreamMetaFile), filepath.Join(m.folder, server.JetStreamMetaFileSum)
	text, err := os.ReadFile(file)
	sum, sumErr := os.ReadFile(sumFile)
	if err := errors.Join(unlessAbsent(err), unlessAbsent(sumErr)); err != nil {
		return err
	}
	h := hashFor(m.name)
	_, _ = h.Write(text)
	if hex.EncodeToString(h.Sum(nil)) == string(sum) {
		return nil
	}
	m.log.Warn("the description of a stream is damaged, and is made anew", "file", file)
	return unlessAbsent(os.Remove(file))
}

// mendMessages looks at the newest file and, if the server is going to read them all, at the others.
func (m *mender) mendMessages() error {
	entries, err := os.ReadDir(filepath.Join(m.folder, "msgs"))
	var files []int
	for _, entry := range entries {
		number, isMessages := strings.CutSuffix(entry.Name(), ".blk")
		if n, err := strconv.Atoi(number); isMessages && err == nil {
			files = append(files, n)
		}
	}
	slices.SortFunc(files, func(a, b int) int { return cmp.Compare(b, a) })
	isLog := m.name != bucketStreamName
	for i, n := range files {
		if err := m.mendFile(n, i == 0); err != nil {
			return err
		}
		if i == 0 && isLog && m.indexIsCurrent() {
			return nil
		}
	}
	if err == nil && isLog { // from an index that is ahead of the files, the server takes a last message that it lacks
		err = os.Remove(indexFile(m.folder))
	}
	return unlessAbsent(err)
}

// indexIsCurrent reports whether the index is intact, and has the last hash of the file just read.
func (m *mender) indexIsCurrent() bool {
	const size = highwayhash.Size64
	index, _ := os.ReadFile(indexFile(m.folder))
	data := m.buffer.Bytes()
	if len(index) < size || len(data) < size {
		return false
	}
	h := hashFor(m.name)
	_, _ = h.Write(index[:len(index)-size])
	return bytes.HasSuffix(index, h.Sum(nil)) && bytes.Contains(index, data[len(data)-size:])
}

func (m *mender) mendFile(n int, newest bool) error {
	name := filepath.Join(m.folder, "msgs", strconv.Itoa(n)+".blk")
	f, err := os.OpenFile(name, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	m.buffer.Reset()
	if _, err = m.buffer.ReadFrom(f); err == nil && newest {
		err = f.Sync() // a crash may have come between a write and its sync, and readers will get that message
	}
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	data := m.buffer.Bytes()
	kept, tail := sift(data, hashFor(m.name+"-"+strconv.Itoa(n)))
	if len(kept) == len(data) {
		return nil
	}
	if err := unlessAbsent(os.Remove(indexFile(m.folder))); err != nil {
		return err
	}
	inside := len(data) - len(kept) - len(tail)
	torn := newest && isTorn(tail)
	if inside > 0 || !torn {
		m.log.Error("a file of the store is damaged; what is intact in it is kept", "file", name, "damaged-bytes", len(data)-len(kept))
	}
	m.doubtful = m.doubtful || newest && !torn
	if inside == 0 {
		return nil // the server cuts off the end
	}
	return replaceFile(name, kept)
}

// sift returns the intact messages of a file, and what follows the last of them. It moves them
// within data.
func sift(data []byte, h hash.Hash64) (kept, tail []byte) {
	var size, end int
	sum := make([]byte, 0, highwayhash.Size64)
	for at := 0; at < len(data); {
		n := intactLength(data[at:], h, sum)
		if n == 0 {
			at++
			continue
		}
		if size != at {
			copy(data[size:], data[at:at+n])
		}
		size, at, end = size+n, at+n, at+n
	}
	return data[:size], data[end:]
}

// intactLength returns the length of the message that data starts with, or 0.
func intactLength(data []byte, h hash.Hash64, sum []byte) int {
	if len(data) < storedHeader {
		return 0
	}
	field, subjectEnd := binary.LittleEndian.Uint32(data), storedHeader+int(binary.LittleEndian.Uint16(data[storedHeader-2:]))
	length, body := int(field&^hasHeaders), subjectEnd
	if field&hasHeaders != 0 {
		body += 4
	}
	if length > min(len(data), maxStored) || length < body+highwayhash.Size64 {
		return 0
	}
	// What cannot be a message is not hashed. One with no subject notes a removal, and has no data.
	subject := data[storedHeader:subjectEnd]
	if !bytes.HasPrefix(subject, []byte(logSubject)) && !bytes.HasPrefix(subject, []byte(keySubject)) && length != storedHeader+highwayhash.Size64 {
		return 0
	}
	end := length - highwayhash.Size64
	if body > subjectEnd { // the hash leaves out the length of the headers
		n := int64(binary.LittleEndian.Uint32(data[subjectEnd:]))
		if n > int64(end-body) || !bytes.HasSuffix(data[body:body+int(n)], []byte("\r\n\r\n")) {
			return 0
		}
	}
	h.Reset()
	_, _ = h.Write(data[4 : storedHeader-2])
	_, _ = h.Write(subject)
	_, _ = h.Write(data[body:end])
	if !bytes.Equal(h.Sum(sum), data[end:length]) {
		return 0
	}
	return length
}

// isTorn reports whether the end of a file is what an interrupted write leaves: the start of one message.
func isTorn(tail []byte) bool {
	if len(tail) < 4 {
		return true
	}
	length := int(binary.LittleEndian.Uint32(tail) &^ hasHeaders)
	return len(tail) < length && length <= maxStored
}
