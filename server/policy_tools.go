package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/bundles"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/suggest"
	"github.com/sentinel/sentinel/server/policy"
)

// LoadPolicyWithoutSecrets is LoadPolicy for a configuration from config.LoadForPolicy. Archives has, by a bundle's name, a
// file to read it from. A bundle that lacks a variable or a file is never fetched: its kept copy stands in, or it is left out.
func LoadPolicyWithoutSecrets(ctx context.Context, cfg *config.Config, unset config.Unset, archives map[string]string) (_ policy.Source, leftOut []error, _ error) {
	reachable := *cfg
	reachable.Bundles = nil
	var kept []policy.Folder
	for i, bundle := range cfg.Bundles {
		at := fmt.Sprintf("bundles[%d]", i)
		if len(cfg.Bundles) == 1 && unset.Below(at) == nil {
			at = "bundles" // one may be written without a list
		}
		lacking := unset.Below(at)
		if archive, given := archives[bundle.Name]; given {
			if _, err := os.Stat(archive); err != nil {
				return policy.Source{}, nil, fmt.Errorf("bundle %q: %w", bundle.Name, err)
			}
			bundle, lacking = config.Bundle{Name: bundle.Name, Path: archive, PublicKeys: bundle.PublicKeys}, nil
		} else {
			lacking = append(lacking, absentFiles(append([]string{bundle.CAFile}, bundle.PublicKeys...))...)
		}
		if len(lacking) == 0 {
			reachable.Bundles = append(reachable.Bundles, bundle)
		} else if folder, found := keptCopy(bundle, cfg.Storage.Dir); found {
			kept = append(kept, folder)
		} else {
			leftOut = append(leftOut, fmt.Errorf("the policy is without the bundle %q, for want of %s; supply that, or add --bundle %[1]s=FILE",
				bundle.Name, strings.Join(lacking, " and ")))
		}
	}
	source, err := LoadPolicy(ctx, &reachable)
	if err != nil {
		return source, nil, err
	}
	source.Folders, source.Partial = append(source.Folders, kept...), len(leftOut) > 0
	// Rules tie in the order of their bundles.
	rank := func(folder policy.Folder) int {
		return slices.IndexFunc(cfg.Bundles, func(bundle config.Bundle) bool { return bundle.Name == folder.Name })
	}
	slices.SortStableFunc(source.Folders[len(source.Folders)-len(kept)-len(reachable.Bundles):], func(a, b policy.Folder) int { return rank(a) - rank(b) })
	return source, leftOut, nil
}

func absentFiles(paths []string) (absent []string) {
	for _, path := range paths {
		// Where a key was pasted in the place of its file, loading says so without showing it.
		if _, err := os.Stat(path); path != "" && errors.Is(err, fs.ErrNotExist) && !strings.Contains(path, "-----BEGIN") {
			absent = append(absent, path)
		}
	}
	return absent
}

// keptCopy is the bundle as a gateway last had it here, verified.
func keptCopy(bundle config.Bundle, storageDir string) (_ policy.Folder, found bool) {
	bundle.CAFile = ""
	feed, err := bundles.NewFeed(bundle, storageDir, nil, slog.New(slog.DiscardHandler))
	if err != nil {
		return policy.Folder{}, false
	}
	held, _ := feed.Candidates()
	if held == nil {
		return policy.Folder{}, false
	}
	return feeds{feed}.addTo(policy.Source{}, []*bundles.Bundle{held}).Folders[0], true
}

// Suggestion is allow rules for recorded traffic, and test cases for them.
type Suggestion = suggest.Result

// SuggestPolicy makes rules for the logs that read passes to its argument. Engine and cfg are the
// policy that the rules will join, or nil.
func SuggestPolicy(ctx context.Context, engine *policy.Engine, cfg *config.Config, read func(func(context.Context, io.Reader) error) error) (*Suggestion, error) {
	traffic := suggest.NewTraffic()
	if err := read(traffic.Read); err != nil {
		return nil, err
	}
	return traffic.Suggest(ctx, engine, cfg)
}
