// What a backend implements, for float and double. Included inside its namespace, after Context.
// Arrays are contiguous and not empty. N is the number of pixels.

// The minimum spanning tree of each image of `guide`. It may stop at edges over `max_cost`,
// and is then good only for a pass in which those have no affinity.
template <class T>
void build_tree(Context& context, Shape shape, const T* guide, double max_cost, Tree<T> tree);

// The merges of the given edges [batch, N - 1], when `guide` sets their costs.
template <class T>
void recost_tree(Context& context, Shape shape, const int32_t* edges, const T* guide, Tree<T> tree);

// One global pass over `pred`.
template <class T>
void propagate_tree(Context& context, Shape shape, Tree<T> tree, const T* pred, double zeta, T* out);

// A global pass, in place, in which each channel sets its own costs on the edges [batch, N - 1].
template <class T>
void propagate_self_guided(Context& context, Shape shape, const int32_t* edges, double zeta,
                           T* values);

// Local propagation. `mask` has the shape of `pred`, or is null.
template <class T>
void propagate_window(Context& context, Shape shape, const T* pred, const T* mask,
                      int guide_channels, const T* guide, double zeta, int kernel_size,
                      int num_iters, T* out);

// up [batch, N]: each pixel's neighbour on the way to pixel 0, which points at itself.
void root_tree(Context& context, Shape shape, const int32_t* edges, int32_t* up);

// The two sums of the tree filter, over each pixel's subtree and over the whole tree, with every
// value scaled by the product of `weights` [batch, N] along its path. weights[0] is zero.
template <class T>
void sweep_tree(Context& context, Shape shape, const int32_t* up, const T* weights, const T* values,
                T* subtree_sums, T* tree_sums);
