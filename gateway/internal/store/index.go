package store

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"

	"github.com/minio/highwayhash"
	"github.com/nats-io/nats-server/v2/server/avl"
)

// indexFormat starts an index: a magic number and the one version that is known here.
const indexFormat = "\x0b\x04"

// index is the NATS server's summary of a log's files. The server writes it at a stop, at a trim and
// every two minutes or so. If a single message has come since, it ignores it and reads all the files.
type index struct {
	messages, bytes uint64
	first, last     stamped
	// subject is nil if there are no messages.
	subject *indexedSubject
	files   []indexedFile
	// lastHash ends the last of the files.
	lastHash [highwayhash.Size64]byte
}

// stamped is the number of a message, and the server's time for it.
type stamped struct {
	number uint64
	time   int64
}

type indexedSubject struct {
	name                          string
	messages, firstFile, lastFile uint64
}

type indexedFile struct {
	number, bytes uint64
	first, last   stamped
	// holes counts the messages that are missing between first and last, and holeMap names them.
	holes   uint64
	holeMap string
}

func (f *indexedFile) messages() uint64 { return f.last.number + 1 - f.first.number - f.holes }

// isAllIn reports whether the file's intact messages include all that the index expects.
func (f *indexedFile) isAllIn(intact iter.Seq[storedMessage]) bool {
	var found uint64
	for m := range intact {
		if n := m.stamped().number; n >= f.first.number && n <= f.last.number {
			found++
		}
	}
	return found >= f.messages()
}

// parseIndex reports false for an index that is damaged, or has anything that a log's never has.
func parseIndex(stream string, data []byte) (*index, bool) {
	size := len(data) - highwayhash.Size64
	if size < len(indexFormat) || !bytes.HasPrefix(data, []byte(indexFormat)) || !bytes.Equal(hashOf(stream, data[:size]), data[size:]) {
		return nil, false
	}
	d := cursor{text: string(data[len(indexFormat):size])}
	x := &index{messages: d.uvarint(), bytes: d.uvarint(), first: stamped{d.uvarint(), d.varint()}, last: stamped{d.uvarint(), d.varint()}}
	if subjects := d.count(); subjects == 1 {
		x.subject = &indexedSubject{d.string(), d.uvarint(), d.uvarint(), d.uvarint()}
	} else if subjects > 1 {
		return nil, false
	}
	for range d.count() {
		f := indexedFile{
			number: d.uvarint(), bytes: d.uvarint(),
			first: stamped{d.uvarint(), x.first.time + d.varint()}, last: stamped{d.uvarint(), x.first.time + d.varint()},
			holes: d.uvarint(),
		}
		if expiring, scheduled := d.uvarint(), d.uvarint(); expiring != 0 || scheduled != 0 {
			return nil, false
		}
		if f.holes > 0 {
			_, n, err := avl.Decode(data[size-len(d.rest()) : size])
			if err != nil {
				return nil, false
			}
			f.holeMap = d.take(n)
		}
		x.files = append(x.files, f)
	}
	if newest := d.uvarint(); d.damaged || len(x.files) == 0 || newest != x.newest().number || len(d.rest()) != len(x.lastHash) {
		return nil, false
	}
	copy(x.lastHash[:], d.rest())
	return x, true
}

func (x *index) encode(stream string) []byte {
	data := []byte(indexFormat)
	numbers := func(all ...uint64) {
		for _, n := range all {
			data = binary.AppendUvarint(data, n)
		}
	}
	span := func(first, last stamped, since int64) {
		for _, s := range [...]stamped{first, last} {
			data = binary.AppendVarint(binary.AppendUvarint(data, s.number), s.time-since)
		}
	}
	numbers(x.messages, x.bytes)
	span(x.first, x.last, 0)
	if s := x.subject; s == nil {
		numbers(0)
	} else {
		numbers(1)
		data = appendString(data, s.name)
		numbers(s.messages, s.firstFile, s.lastFile)
	}
	numbers(uint64(len(x.files)))
	for _, f := range x.files {
		numbers(f.number, f.bytes)
		span(f.first, f.last, x.first.time)
		numbers(f.holes, 0, 0)
		data = append(data, f.holeMap...)
	}
	numbers(x.newest().number)
	data = append(data, x.lastHash[:]...)
	return append(data, hashOf(stream, data)...)
}

func (x *index) newest() *indexedFile { return &x.files[len(x.files)-1] }

// starts reports whether the index names the first of these files, and no others.
func (x *index) starts(files []uint64) bool {
	return len(x.files) <= len(files) &&
		slices.EqualFunc(x.files, files[:len(x.files)], func(f indexedFile, number uint64) bool { return f.number == number })
}

// extend takes in the intact messages of the index's newest file, or of the one after that. It reports
// false, and the index is then of no use, if more has happened there than that messages were appended.
func (x *index) extend(file uint64, data []byte) bool {
	follows := file != x.newest().number
	for m := range storedMessages(data) {
		if !follows {
			follows = m.hash() == x.lastHash
			continue
		}
		at := m.stamped()
		if x.subject == nil || string(m.subject()) != x.subject.name || at.number != x.last.number+1 {
			return false
		}
		if file != x.newest().number {
			x.files = append(x.files, indexedFile{number: file, first: at})
		} else if x.newest().messages() == 0 {
			return false
		}
		f, size := x.newest(), uint64(len(m))
		f.last, f.bytes = at, f.bytes+size
		x.last, x.lastHash, x.messages, x.bytes = at, m.hash(), x.messages+1, x.bytes+size
		x.subject.messages, x.subject.lastFile = x.subject.messages+1, file
	}
	return follows && file == x.newest().number
}
