// Recombination, compaction and histogram pruning. No result depends on the order of threads.

// Tokens and word ends are numbered in the order of arrival, so ties go by what the histories say.
__device__ inline bool comes_first(const WordEnd* ends, int one, int other) {
    for (; one != other && one >= 0 && other >= 0; one = ends[one].previous, other = ends[other].previous) {
        const WordEnd &a = ends[one], &b = ends[other];
        if (a.frame != b.frame) return a.frame < b.frame;
        if (a.label != b.label) return a.label < b.label;
        if (a.state != b.state) return a.state < b.state;
        if (a.junction != b.junction) return a.junction < b.junction;
    }
    return one < 0 && other >= 0;
}

__device__ inline bool same_key(const Token& a, const Token& b) {
    return a.node == b.node && a.state == b.state && a.label == b.label;
}

__device__ inline bool beats(const WordEnd* ends, const Token& a, const Token& b) {
    if (a.score != b.score) return a.score > b.score;
    if (a.label != b.label) return a.label < b.label;
    if (a.state != b.state) return a.state < b.state;
    return comes_first(ends, a.history, b.history);
}

// Leave the number of each key's best candidate in an open-addressed table. A slot keeps its key.
__device__ inline void recombine(const Stream& stream, const Lane& lane, int number, unsigned mask) {
    const Token token = lane.candidates[number];
    unsigned slot = (token.node * 0x9E3779B1u + token.state * 0x85EBCA77u + token.label * 0xC2B2AE3Du) >> 10;
    for (int expected = -1;;) {
        const int found = atomicCAS(&lane.table[slot & mask], expected, number);
        if (found == expected) return;
        if (!same_key(lane.candidates[found], token)) slot++;
        else if (beats(stream.ends, token, lane.candidates[found])) expected = found;
        else return;
    }
}

// From candidates to the stream's tokens, with one atomic for each warp. Returns how many.
__device__ inline int keep_winners(const Stream& stream, const Lane& lane, int candidates, float best, float beam) {
    __shared__ int kept;
    int slots = SEARCH_THREADS;
    while (slots < 2 * candidates) slots *= 2;
    EACH(slot, slots) lane.table[slot] = -1;
    if (threadIdx.x == 0) kept = 0;
    __syncthreads();
    EACH(number, candidates)
        if (best - lane.candidates[number].score <= beam) recombine(stream, lane, number, slots - 1);
    __syncthreads();
    EACH(slot, slots) {
        const int winner = lane.table[slot];
        const unsigned votes = __ballot_sync(WHOLE_WARP, winner >= 0);
        int first = threadIdx.x % WARP == 0 ? atomicAdd(&kept, __popc(votes)) : 0;
        first = __shfl_sync(WHOLE_WARP, first, 0);
        if (winner >= 0) stream.tokens[first + votes_before(votes)] = lane.candidates[winner];
    }
    __syncthreads();
    return kept;
}

// The widest beam, up to the one that made the tokens, that holds `max_active` of them.
__device__ inline float beam_for_max_active(const Stream& stream, const Status& status) {
    __shared__ int bins[BINS];
    if (status.tokens <= stream.tuning.max_active) return status.beam;
    const float scale = (BINS - 1) / stream.tuning.beam;
    EACH(bin, BINS) bins[bin] = 0;
    __syncthreads();
    EACH(index, status.tokens) {
        const float gap = status.best - stream.tokens[index].score;
        atomicAdd(&bins[gap >= 0 && gap <= status.beam ? min(int(gap * scale), BINS - 1) : BINS - 1], 1);
    }
    __syncthreads();
    for (int width = 1, held = bins[0]; width < BINS - 1; width++) {
        held += bins[width];
        if (held > stream.tuning.max_active) return width / scale;
    }
    return status.beam;
}
