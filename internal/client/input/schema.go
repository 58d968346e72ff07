package input

import (
	"fmt"
	"strings"

	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// maxProblems is how many of the modules that were left out are named.
const maxProblems = 5

// LoadSchema loads the modules in and below the folders of --yang-path, with the built-in ones.
func LoadSchema(path []string, report *Report) (*schema.Set, error) {
	sources, err := schema.ReadDirs(path...)
	switch {
	case err != nil && len(sources) == 0:
		return nil, fmt.Errorf("--yang-path: %w", err)
	case err != nil:
		report.Warn("", "--yang-path: "+err.Error())
	case len(sources) == 0 && len(path) > 0:
		report.Warn("", "no *.yang files in "+strings.Join(path, ", "))
	}
	set, problems := schema.Load(sources, schema.Builtin())
	for _, p := range problems[:min(len(problems), maxProblems)] {
		report.Warn("", "module left out: "+p.Error())
	}
	if len(problems) > maxProblems {
		report.Warn("", fmt.Sprintf("modules left out beside these: %d", len(problems)-maxProblems))
	}
	return set, nil
}
