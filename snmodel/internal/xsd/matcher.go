package xsd

import (
	"encoding/binary"
	"regexp"
	"regexp/syntax"
	"slices"
	"unicode/utf8"
)

// Limits on building an automaton. A pattern past them is left to package regexp.
const (
	maxCells = 1 << 16
	maxSteps = 1 << 22
)

// Matcher matches whole strings against a pattern, and is safe to share. Most values are ASCII,
// and it reads those with a deterministic automaton, many times faster than package regexp.
type Matcher struct {
	re *regexp.Regexp
	// next has a row for each state, and is nil if there is no automaton. A state is the index of
	// its row. The first cell of a row is 1 if the state accepts, and the others are the next states.
	next []uint16
	// column gives characters that the pattern does not tell apart the same cell of a row.
	column [utf8.RuneSelf]uint8
}

// NewMatcher is [Compile] for a pattern that will be matched often.
func NewMatcher(pattern string) (*Matcher, error) {
	re, err := Compile(pattern)
	if err != nil {
		return nil, err
	}
	tree, err := syntax.Parse(re.String(), syntax.Perl)
	if err != nil {
		return nil, err
	}
	program, err := syntax.Compile(tree.Simplify())
	if err != nil {
		return nil, err
	}
	m := &Matcher{re: re}
	m.next = determinize(program, m.classify(program))
	return m, nil
}

// Regexp returns what [Compile] would.
func (m *Matcher) Regexp() *regexp.Regexp { return m.re }

// Match reports whether the whole text matches.
func (m *Matcher) Match(text string) bool {
	if m.next == nil {
		return m.re.MatchString(text)
	}
	state := 0
	for i := range len(text) {
		if text[i] >= utf8.RuneSelf {
			return m.re.MatchString(text)
		}
		state = int(m.next[state+int(m.column[text[i]])])
	}
	return m.next[state] == 1
}

// classify fills in the columns, and returns a character for each.
func (m *Matcher) classify(program *syntax.Prog) (samples []rune) {
	columns := map[string]uint8{}
	takers := make([]byte, len(program.Inst))
	for c := range rune(utf8.RuneSelf) {
		for pc := range program.Inst {
			if takers[pc] = 0; takes(&program.Inst[pc], c) {
				takers[pc] = 1
			}
		}
		if columns[string(takers)] == 0 {
			samples = append(samples, c)
			columns[string(takers)] = uint8(len(samples))
		}
		m.column[c] = columns[string(takers)]
	}
	return samples
}

func takes(inst *syntax.Inst, c rune) bool {
	switch inst.Op {
	case syntax.InstRune, syntax.InstRune1, syntax.InstRuneAny, syntax.InstRuneAnyNotNL:
		return inst.MatchRune(c)
	}
	return false
}

// determinize is the subset construction. It returns nil if that passes a limit.
func determinize(program *syntax.Prog, samples []rune) (next []uint16) {
	var (
		width   = 1 + len(samples)
		subsets [][]uint32
		rows    = map[string]int{}
		visited = make([]int, len(program.Inst))
		visit   int
		steps   int
	)
	// state returns the state of all the instructions that pending leads to with no input.
	state := func(pending []uint32) int {
		var subset []uint32
		for visit++; len(pending) > 0; steps++ {
			pc := pending[len(pending)-1]
			if pending = pending[:len(pending)-1]; visited[pc] == visit {
				continue
			}
			visited[pc] = visit
			switch inst := &program.Inst[pc]; inst.Op {
			case syntax.InstAlt, syntax.InstAltMatch:
				pending = append(pending, inst.Out, inst.Arg)
			case syntax.InstNop, syntax.InstCapture, syntax.InstEmptyWidth: // the only anchors are at the ends
				pending = append(pending, inst.Out)
			default:
				subset = append(subset, pc)
			}
		}
		slices.Sort(subset)
		key := make([]byte, 0, 4*len(subset))
		for _, pc := range subset {
			key = binary.LittleEndian.AppendUint32(key, pc)
		}
		row, known := rows[string(key)]
		if !known {
			row = len(subsets) * width
			rows[string(key)], subsets = row, append(subsets, subset)
		}
		return row
	}
	state([]uint32{uint32(program.Start)})
	for i := 0; i < len(subsets); i++ {
		var accepts uint16
		if slices.ContainsFunc(subsets[i], func(pc uint32) bool { return program.Inst[pc].Op == syntax.InstMatch }) {
			accepts = 1
		}
		next = append(next, accepts)
		for _, c := range samples {
			var after []uint32
			for _, pc := range subsets[i] {
				if inst := &program.Inst[pc]; takes(inst, c) {
					after = append(after, inst.Out)
				}
			}
			next = append(next, uint16(state(after)))
			if steps += len(subsets[i]); steps > maxSteps || len(subsets)*width > maxCells {
				return nil
			}
		}
	}
	return slices.Clone(next)
}
