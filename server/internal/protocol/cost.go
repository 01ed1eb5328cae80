package protocol

import "github.com/sentinel/sentinel/server/internal/jsonscan"

// TranslationCost is a generous estimate of the memory that translating doc takes for a moment, in bytes.
func TranslationCost(doc []byte) int64 {
	const (
		// The content is held as the model and as the new document, which is read once more.
		copies = 3
		// A value is a node of the tree and a field of the model, and a key is kept while its object is open.
		bytesPerValue, bytesPerKey, bytesPerLevel = 256, 96, 256
		small                                     = 4 << 10
	)
	if len(doc) <= small {
		return envelopeSize + 12*int64(len(doc))
	}
	shape := jsonscan.Measure(doc)
	return copies*int64(len(doc)) + min(shape.Values, MaxAnswerValues)*bytesPerValue + shape.OpenKeys*bytesPerKey + shape.Depth*bytesPerLevel
}
