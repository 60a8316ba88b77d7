//! Sockets that carry whole packets and descriptors.

use std::io::{self, IoSlice};
use std::net::TcpStream;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};

use nix::sys::socket::{
    AddressFamily, ControlMessage, MsgFlags, SockFlag, SockType, sendmsg, setsockopt, socketpair,
    sockopt,
};

use super::{above_stdio, check, retry};

pub(crate) fn socket_pair() -> io::Result<(OwnedFd, OwnedFd)> {
    let (a, b) =
        socketpair(AddressFamily::Unix, SockType::SeqPacket, None, SockFlag::SOCK_CLOEXEC)?;
    Ok((above_stdio(a)?, above_stdio(b)?))
}

/// Sends without blocking and without SIGPIPE.
pub(crate) fn send_packet(socket: impl AsFd, bytes: &[u8], fds: &[impl AsFd]) -> io::Result<()> {
    let fds: Vec<RawFd> = fds.iter().map(|fd| fd.as_fd().as_raw_fd()).collect();
    let rights = [ControlMessage::ScmRights(&fds)];
    let control = if fds.is_empty() { &[][..] } else { &rights };
    let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL;
    let socket = socket.as_fd().as_raw_fd();
    retry(|| Ok(sendmsg::<()>(socket, &[IoSlice::new(bytes)], control, flags, None)?))?;
    Ok(())
}

/// Receives without blocking. The size is 0 once the peer is gone. At the descriptor limit, some
/// descriptors are missing: nix would leak the rest, so the control data is read here.
pub(crate) fn receive_packet(
    socket: &OwnedFd,
    into: &mut [u8],
) -> io::Result<(usize, Vec<OwnedFd>)> {
    let mut control = [0_u64; 16];
    let mut part = libc::iovec { iov_base: into.as_mut_ptr().cast(), iov_len: into.len() };
    // SAFETY: the header points to the buffers above, with their sizes. The kernel writes at most
    // one control message, which holds descriptors that are new to this process.
    let (size, fds): (_, Vec<_>) = unsafe {
        let mut header: libc::msghdr = std::mem::zeroed();
        header.msg_iov = &raw mut part;
        header.msg_iovlen = 1;
        header.msg_control = control.as_mut_ptr().cast();
        header.msg_controllen = size_of_val(&control) as _;
        let flags = libc::MSG_DONTWAIT | libc::MSG_CMSG_CLOEXEC;
        let size = retry(|| check(libc::recvmsg(socket.as_raw_fd(), &raw mut header, flags)))?;
        let rights = libc::CMSG_FIRSTHDR(&raw const header);
        let count = if rights.is_null() || (*rights).cmsg_type != libc::SCM_RIGHTS {
            0
        } else {
            ((*rights).cmsg_len - libc::CMSG_LEN(0) as usize) / size_of::<RawFd>()
        };
        let fd = |index| OwnedFd::from_raw_fd(*libc::CMSG_DATA(rights).cast::<RawFd>().add(index));
        (size, (0..count).map(fd).collect())
    };
    Ok((size as usize, fds.into_iter().map_while(|fd| above_stdio(fd).ok()).collect()))
}

/// Sends what fits without blocking, and without SIGPIPE.
pub(crate) fn send_bytes(stream: &TcpStream, bytes: &[u8]) -> io::Result<usize> {
    retry(|| {
        Ok(nix::sys::socket::send(
            stream.as_raw_fd(),
            bytes,
            MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_NOSIGNAL,
        )?)
    })
}

/// How many of the bytes that were sent the peer's machine has not taken yet.
pub(crate) fn undelivered(stream: &TcpStream) -> usize {
    let mut size: libc::c_int = 0;
    // SAFETY: this request writes one int, and the pointer is to a local one.
    unsafe { libc::ioctl(stream.as_raw_fd(), libc::TIOCOUTQ, &raw mut size) };
    size as usize
}

/// Has the closing of the connection discard those bytes.
pub(crate) fn discard_at_close(stream: &TcpStream) -> io::Result<()> {
    Ok(setsockopt(stream, sockopt::Linger, &libc::linger { l_onoff: 1, l_linger: 0 })?)
}

/// Makes a connection prompt and non-blocking, and has the kernel notice a silent peer in 30 s.
pub(crate) fn tune_stream(stream: TcpStream) -> io::Result<TcpStream> {
    let stream = TcpStream::from(above_stdio(stream)?);
    stream.set_nodelay(true)?;
    stream.set_nonblocking(true)?;
    setsockopt(&stream, sockopt::KeepAlive, &true)?;
    setsockopt(&stream, sockopt::TcpKeepIdle, &15)?;
    setsockopt(&stream, sockopt::TcpKeepInterval, &5)?;
    setsockopt(&stream, sockopt::TcpUserTimeout, &30_000)?;
    Ok(stream)
}
