/// Items as they arrive from a server. Each loop over it makes the request anew.
///
/// Leaving the loop or cancelling its task closes the connection. An error is thrown after the good items before it.
public struct ItemStream<Element: Sendable>: AsyncSequence, Sendable {
    private let handle: StreamHandle
    private let take: @Sendable (StreamHandle) throws -> [Element]

    init(_ handle: StreamHandle, take: @escaping @Sendable (StreamHandle) throws -> [Element]) {
        self.handle = handle
        self.take = take
    }

    /// How many items the server last said there are, once a loop has begun. Only a v3 relayer's listings have one.
    public var total: UInt64? { handle.total() }

    /// Starts a pass. Nothing is sent until its first item is asked for.
    public func makeAsyncIterator() -> Iterator {
        Iterator(pass: handle.again(), take: take)
    }

    /// One pass over the items. Releasing it closes the connection.
    public struct Iterator: AsyncIteratorProtocol {
        fileprivate var pass: StreamHandle?
        fileprivate let take: @Sendable (StreamHandle) throws -> [Element]
        fileprivate var arrived: [Element] = []
        fileprivate var taken = 0

        /// The next item, or `nil` at the end.
        public mutating func next() async throws -> Element? {
            try await next(isolation: nil)
        }

        /// The same, staying on the caller's actor while items are at hand: leaving it costs far more than an item.
        public mutating func next(isolation actor: isolated (any Actor)?) async throws -> Element? {
            if taken == arrived.count {
                guard let open = pass else { return nil }
                // Given back only if there is more, so that an error or the end releases it.
                pass = nil
                (arrived, taken) = (try await batch(from: open, take: take), 0)
                if arrived.isEmpty { return nil }
                pass = open
            }
            taken += 1
            return arrived[taken - 1]
        }
    }
}

/// Not isolated, so that records are never unpacked on the main actor.
private func batch<Element: Sendable>(
    from pass: StreamHandle, take: @Sendable (StreamHandle) throws -> [Element]
) async throws -> [Element] {
    try await pass.ready()
    return try take(pass)
}
