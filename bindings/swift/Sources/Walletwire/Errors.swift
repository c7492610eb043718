import Foundation

extension WalletwireError: LocalizedError, CustomStringConvertible {
    /// Which operation failed, against which host, and why.
    public var description: String { message }

    /// The same as `message`.
    public var errorDescription: String? { message }
}
